//! What `explanation.rs` names outside the pure modules. Its readers of pasted tokens use none of this.

pub mod net {
    pub mod address {
        pub struct Url {
            pub target: String,
            pub authority: String,
            pub tls: bool,
        }
    }
}

pub mod telemetry {
    pub mod record {
        #[derive(Default)]
        pub struct Record {
            pub reason: Option<&'static str>,
            pub decision: Outcome,
            pub token: Option<String>,
            pub hint: Option<String>,
        }

        impl Record {
            pub fn add_decision(&mut self, _: &crate::gate::decide::Decision) {}
        }

        #[derive(Default)]
        pub struct Outcome;

        impl Outcome {
            pub fn name(&self) -> &'static str {
                ""
            }
        }
    }
}
