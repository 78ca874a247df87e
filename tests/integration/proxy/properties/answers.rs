//! A backend's answers, generated and mutated, and cut into pieces. Each caller hears one answer: its own.

use std::io::{self, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, OnceLock};

use super::clients::{Clients, Heard, LIBRARIES, Library};
use super::gateway::{Gateway, let_gateway_read};
use super::scripts::{Afterwards, STRAY, Script, scripts};
use super::{cut_at, mutate, seeded_random};
use crate::proxy::wire::wire;
use crate::support::*;

/// Callers at a time. They share the gateway's connections to the backend.
const CALLERS: usize = 4;

/// One answer of the backend, and the client that asks for it.
struct Case {
    library: Library,
    method: &'static str,
    pieces: Vec<Vec<u8>>,
    afterwards: Afterwards,
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let pieces: Vec<_> = self.pieces.iter().map(|piece| String::from_utf8_lossy(piece)).collect();
        write!(f, "{} by {:?}, answered with {pieces:?}", self.method, self.library)
    }
}

/// Answers `/open/N` as case N says, and any other request with its target.
fn serve(stream: TcpStream, cases: &[Case], gateway_port: &OnceLock<u16>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let target = Message::read_head(&mut reader)?.target;
        let Ok(index) = target.trim_start_matches("/open/").parse::<usize>() else {
            reader.get_mut().write_all(&wire(&response(200).body(target)))?;
            continue;
        };
        for (step, piece) in cases[index].pieces.iter().enumerate() {
            if step > 0 {
                let_gateway_read(*gateway_port.wait());
            }
            reader.get_mut().write_all(piece)?;
        }
        if cases[index].afterwards == Afterwards::Closes {
            reader.get_ref().shutdown(Shutdown::Write)?;
            return io::copy(&mut reader, &mut io::sink()).map(drop);
        }
    }
}

/// Asks for one case, and then for a plain answer on the same connection, which must be that request's own.
fn hear(clients: &mut Clients, index: usize, case: &Case) -> Heard {
    let next = format!("/open/after/{index}");
    let own = Heard::Answer { status: 200, body: next.clone().into() };
    let heard = clients.ask(case.library, &[request(case.method, &format!("/open/{index}")), get(&next)]);
    match &heard[..] {
        [Heard::Failure] => assert_eq!(clients.ask(case.library, &[get(&next)]), [own], "after {case}"),
        [Heard::Failure | Heard::Answer { .. }, second] => assert_eq!(*second, own, "after {case}"),
        _ => panic!("{heard:?} for {case}"),
    }
    heard[0].clone()
}

fn hear_all(cases: &Arc<Vec<Case>>) -> Vec<Heard> {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let gateway_port = Arc::new(OnceLock::new());
    let shared = (cases.clone(), gateway_port.clone());
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let (cases, gateway_port) = shared.clone();
            std::thread::spawn(move || serve(stream, &cases, &gateway_port));
        }
    });
    let gateway = Gateway::start(&url);
    gateway_port.set(gateway.port).unwrap();

    let numbered: Vec<_> = cases.iter().enumerate().collect();
    let call = |share: &[(usize, &Case)]| {
        let mut clients = Clients::new(&gateway);
        share.iter().map(|(index, case)| hear(&mut clients, *index, case)).collect::<Vec<_>>()
    };
    std::thread::scope(|scope| {
        let shares = numbered.chunks(cases.len().div_ceil(CALLERS));
        let callers: Vec<_> = shares.map(|share| scope.spawn(|| call(share))).collect();
        callers.into_iter().flat_map(|caller| caller.join().unwrap()).collect()
    })
}

/// The script's answer in pieces. Where the backend stays, a stray answer may come in the same packet as the last
/// piece. One that came later could not be told from the answer to the connection's next request.
fn case(script: &Script, places: &[usize], stray: &str, library: Library) -> Case {
    let mut pieces = cut_at(script.text.as_bytes(), places);
    if script.afterwards == Afterwards::Stays {
        pieces.last_mut().unwrap().extend(stray.bytes());
    }
    Case { library, method: script.method, pieces, afterwards: script.afterwards }
}

#[test]
fn every_answer_is_heard_once_and_by_its_own_caller_wherever_it_is_cut() {
    let mut random = seeded_random();
    let mut cases = Vec::new();
    let mut wanted = Vec::new();
    for index in 0..scripts("ab").len() {
        // Each case has data of its own, so that an answer that went astray shows.
        let script_for = |case: usize| scripts(&format!("{case:04}")).swap_remove(index);
        // The status line that most scripts share is cut in the first alone.
        let text = script_for(0).text;
        let first_place = if index > 0 && text.starts_with("HTTP/1.1 200 OK") { "HTTP/1.1 200 OK".len() } else { 1 };
        for place in first_place..text.len() {
            let script = script_for(cases.len());
            cases.push(case(&script, &[place], random.choice(["", STRAY]).unwrap(), random.choice(LIBRARIES).unwrap()));
            wanted.push(script.heard);
        }
        for library in LIBRARIES {
            for (script, stray) in [(script_for(cases.len()), STRAY), (scripts(STRAY).swap_remove(index), "")] {
                cases.push(case(&script, &[], stray, library));
                wanted.push(script.heard);
            }
        }
    }
    let cases = Arc::new(cases);
    for ((heard, wanted), case) in hear_all(&cases).iter().zip(&wanted).zip(&*cases) {
        assert_eq!(heard, wanted, "for {case}");
    }
}

#[test]
fn all_clients_hear_a_mutated_answer_alike_and_the_next_caller_hears_none_of_it() {
    let mut random = seeded_random();
    let mut cases = Vec::new();
    for _ in 0..250 {
        let mut choices = scripts(random.choice(["ab", STRAY]).unwrap());
        if random.bool() {
            choices.retain(|script| script.heard != Heard::Failure);
        }
        let script = random.choice(choices).unwrap();
        let mut bytes = script.text.into_bytes();
        mutate(&mut bytes, &mut random);
        bytes.extend(STRAY.bytes());
        // Nobody knows where a mutated answer ends, so it comes in one packet, and then the backend closes.
        let case = |library| Case {
            library,
            method: script.method,
            pieces: vec![bytes.clone()],
            afterwards: Afterwards::Closes,
        };
        cases.extend(LIBRARIES.map(case));
    }
    let cases = Arc::new(cases);
    let heard = hear_all(&cases);
    for (heard, cases) in heard.chunks(LIBRARIES.len()).zip(cases.chunks(LIBRARIES.len())) {
        assert!(heard.iter().all(|one| *one == heard[0]), "{heard:?} for {}", cases[0]);
    }
    let failures = heard.iter().filter(|heard| **heard == Heard::Failure).count();
    assert!(failures > 100 && heard.len() - failures > 100, "{failures} of {} failed", heard.len());
}
