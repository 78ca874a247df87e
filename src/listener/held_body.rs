//! A request's body that was read ahead, and is handed out again as if it were only now arriving.

/// Small enough that a backend's connection buffers no second copy of the whole.
const PIECE: usize = 64 << 10;

/// The start of a body, or all of it.
pub(crate) struct HeldBody {
    bytes: Vec<u8>,
    taken: usize,
    /// Its last piece has been handed out. An empty body has one too, which may have to end the chunks.
    pub(super) is_spent: bool,
    /// Whatever accounts for the memory. It is dropped with the bytes.
    _reservation: Box<dyn Send>,
}

impl HeldBody {
    pub(crate) fn new(bytes: Vec<u8>, reservation: impl Send + 'static) -> Self {
        Self { bytes, taken: 0, is_spent: false, _reservation: Box::new(reservation) }
    }

    /// What has not been handed out yet.
    pub(super) fn rest(&self) -> &[u8] {
        self.bytes.get(self.taken..).unwrap_or_default()
    }

    /// The next piece, and whether it is the last that is held.
    pub(super) fn take_piece(&mut self) -> (&[u8], bool) {
        let start = self.taken;
        self.taken = self.bytes.len().min(start + PIECE);
        self.is_spent = self.taken == self.bytes.len();
        (self.bytes.get(start..self.taken).unwrap_or_default(), self.is_spent)
    }
}
