//! Prints the bare RSA-2048 signatures per second of one core, with the library that the gateway uses.

use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::RSA_PKCS1_SHA256;

fn main() {
    let (key, mut signature) = (KeyPair::generate(KeySize::Rsa2048).unwrap(), [0; 256]);
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_secs(1) {
        key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), &[0; 600], &mut signature).unwrap();
        count += 1;
    }
    println!("{}", f64::from(count) / start.elapsed().as_secs_f64());
}
