//! Seeded properties of the framing: other HTTP implementations read what we forward as we did.
//!
//! `REALMGATE_TEST_SEED` replaces the usual seed. A test that fails prints the one that it used.

mod answers;
mod clients;
mod framings;
mod gateway;
mod http2;
mod requests;
mod scripts;
mod servers;

use fastrand::Rng;

fn seeded_random() -> Rng {
    let seed = std::env::var("REALMGATE_TEST_SEED").map_or(9112, |seed| seed.parse().unwrap());
    println!("REALMGATE_TEST_SEED={seed}");
    Rng::with_seed(seed)
}

/// Makes one to three small edits, mostly with the bytes and lines on which framing turns.
fn mutate(bytes: &mut Vec<u8>, random: &mut Rng) {
    #[rustfmt::skip]
    const INSERTS: [&[u8]; 22] = [
        b"\r", b"\n", b"\r\n", b"\r\n ", b" ", b"\t", b"\0", b"\x0b", b"\x0c", b"\x85", b"\xa0", b":", b";", b",", b"\"",
        b"0", b"1", b"f", b"-", b"0\r\n\r\n", b"\r\nContent-Length: 3", b"\r\nTransfer-Encoding: chunked",
    ];
    for _ in 0..random.choice([1, 1, 1, 2, 3]).unwrap() {
        // Half of the edits are made near the end of a line, where lengths and codings stand.
        let line_ends: Vec<_> = (0..bytes.len()).filter(|place| bytes[*place] == b'\r').collect();
        let place = match random.choice(line_ends) {
            Some(end) if random.bool() => (end + random.usize(..4)).saturating_sub(1).min(bytes.len() - 1),
            _ => random.usize(..bytes.len()),
        };
        let insert = random.choice(INSERTS).unwrap().iter().copied();
        match random.u8(..4) {
            0 => drop(bytes.remove(place)),
            1 => drop(bytes.splice(place..=place, insert)),
            _ => drop(bytes.splice(place..place, insert)),
        }
    }
}

/// `bytes` in pieces, cut at these places in rising order.
fn cut_at(bytes: &[u8], places: &[usize]) -> Vec<Vec<u8>> {
    let bounds = [&[0], places, &[bytes.len()]].concat();
    bounds.windows(2).map(|pair| bytes[pair[0]..pair[1]].to_vec()).collect()
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}
