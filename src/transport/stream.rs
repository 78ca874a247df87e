//! One HTTP/1 connection, to a client or to a backend, with its two buffers.
//!
//! Everything here is polled, so that one task can move both bodies of a request at once.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::BufMut;
use tokio::io::{AsyncRead, AsyncWrite};

use super::buffer::Buffer;
use crate::capacity::account::{ConnectionAccount, MemoryCharge};
use crate::capacity::counter::CounterPermit;
use crate::http1::body::{BodyDecoder, BodyEncoder, BodyPiece};
use crate::http1::error::BodyError;

/// One TLS record. Less than this is gathered, so that a head and a small body leave in one system call.
const GATHERED: usize = 16 << 10;
/// The most that one read takes for an anonymous client while memory is scarce.
const SMALL_READ: usize = 32 << 10;

/// A socket, with or without TLS.
pub(crate) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Duplex for T {}

/// A socket of any kind.
pub(crate) type Transport = Box<dyn Duplex>;

/// Why a body could not be read or sent.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StreamError {
    #[error("the connection failed")]
    Io(#[from] io::Error),
    #[error(transparent)]
    Body(#[from] BodyError),
}

/// A transport that carries HTTP/1 messages.
pub(crate) struct Http1Stream {
    transport: Transport,
    input: Buffer,
    output: Buffer,
    /// The transport may hold bytes of ours, as TLS does.
    needs_flush: bool,
    /// The last write was cut short, so no more should be read for this peer until it has caught up.
    is_backed_up: bool,
    /// TLS ended without its closing alert, so anyone on the way may have ended it.
    was_cut: bool,
    /// The output has waited its one turn.
    has_yielded: bool,
    /// For the buffers, as they were when the stream last had to wait, and for `overhead`.
    charge: Option<MemoryCharge>,
    overhead: usize,
    /// A backend connection's place in the budget of descriptors.
    _descriptor: Option<CounterPermit>,
    /// What ties a login to a backend's TLS certificate.
    pub(crate) channel_binding: Option<Box<[u8]>>,
}

impl Http1Stream {
    pub(crate) fn new(transport: Transport) -> Self {
        Self {
            transport,
            input: Buffer::default(),
            output: Buffer::default(),
            needs_flush: false,
            is_backed_up: false,
            was_cut: false,
            has_yielded: false,
            charge: None,
            overhead: 0,
            _descriptor: None,
            channel_binding: None,
        }
    }

    /// A stream that holds this permit until it closes.
    pub(crate) fn with_descriptor(transport: Transport, descriptor: CounterPermit) -> Self {
        Self { _descriptor: Some(descriptor), ..Self::new(transport) }
    }

    /// Counts the buffers, and `overhead` more for the transport, as memory that this client holds.
    pub(crate) fn charge_to(&mut self, account: &ConnectionAccount, overhead: usize) {
        self.overhead = overhead;
        self.charge = Some(account.charge(overhead));
    }

    /// Undoes `charge_to`, for a stream that leaves its client.
    pub(crate) fn end_charge(&mut self) {
        self.charge = None;
    }

    /// The transport, for closing it. What is unsent is lost.
    pub(crate) fn into_transport(self) -> Transport {
        self.transport
    }

    /// The bytes that were read and not yet used.
    pub(crate) fn input(&self) -> &[u8] {
        self.input.bytes()
    }

    /// Uses up this many bytes of the input.
    pub(crate) fn consume(&mut self, count: usize) {
        self.input.consume(count);
        self.input.release_if_empty();
    }

    /// Reads more input, and returns how much. Zero means that the peer has closed its side.
    pub(crate) fn poll_fill(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let must_save = self.charge.as_ref().is_some_and(|charge| charge.account().must_save_memory());
        let mut room = self.input.room().limit(if must_save { SMALL_READ } else { usize::MAX });
        match tokio_util::io::poll_read_buf(Pin::new(&mut self.transport), cx, &mut room) {
            // IIS closes TLS without its closing alert, which matters only inside a body.
            Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                self.was_cut = true;
                Poll::Ready(Ok(0))
            }
            Poll::Ready(read) => Poll::Ready(read),
            Poll::Pending => {
                self.shrink_input();
                Poll::Pending
            }
        }
    }

    /// The next piece of the body that `decoder` reads. No byte past the body's end is used up.
    pub(crate) fn poll_body(
        &mut self,
        cx: &mut Context<'_>,
        decoder: &mut BodyDecoder,
    ) -> Poll<Result<BodyPiece<'_>, StreamError>> {
        loop {
            let data = decoder.decode(self.input.bytes())?;
            if !data.is_empty() || decoder.is_done() {
                return Poll::Ready(Ok(BodyPiece { data: self.input.take(data), is_last: decoder.is_done() }));
            }
            self.input.consume(data.end);
            if ready!(self.poll_fill(cx))? == 0 {
                if self.was_cut {
                    return Poll::Ready(Err(BodyError::CutShort.into()));
                }
                decoder.end_of_input()?;
            }
        }
    }

    /// The end of the output, to write a head to. `poll_flush` sends it.
    pub(crate) fn output(&mut self) -> &mut Vec<u8> {
        self.output.end()
    }

    /// Takes a whole piece of a body. What the socket does not take at once is kept, so call `poll_ready` first.
    pub(crate) fn send_body(
        &mut self,
        cx: &mut Context<'_>,
        encoder: &mut BodyEncoder,
        piece: BodyPiece<'_>,
    ) -> Result<(), StreamError> {
        let mut after = encoder.frame(piece, self.output.end())?;
        let mut data = piece.data;
        // Large data goes from the other peer's buffer to the socket, without a copy.
        while self.output.len() + data.len() >= GATHERED {
            let parts = [self.output.bytes(), data, after].map(IoSlice::new);
            self.needs_flush = true;
            let Poll::Ready(written) = Pin::new(&mut self.transport).poll_write_vectored(cx, &parts) else {
                self.is_backed_up = true;
                break;
            };
            let mut written = nonzero(written?)?;
            let of_output = written.min(self.output.len());
            self.output.consume(of_output);
            written -= of_output;
            for part in [&mut data, &mut after] {
                let of_part = written.min(part.len());
                *part = part.split_at(of_part).1;
                written -= of_part;
            }
        }
        let output = self.output.end();
        output.extend_from_slice(data);
        output.extend_from_slice(after);
        Ok(())
    }

    /// Ready when `send_body` may be called, which bounds what is kept for a peer that does not read.
    pub(crate) fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_backed_up { self.poll_flush(cx) } else { Poll::Ready(Ok(())) }
    }

    /// Sends all of the output.
    ///
    /// It first lets the thread's other ready tasks run. So a busy thread's writes leave in one burst, and the kernel
    /// wakes their readers once for many of them. An idle thread goes straight on.
    pub(crate) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.output.is_empty() && !self.is_backed_up && !std::mem::replace(&mut self.has_yielded, true) {
            self.shrink_output();
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        while !self.output.is_empty() {
            self.needs_flush = true;
            let Poll::Ready(written) = Pin::new(&mut self.transport).poll_write(cx, self.output.bytes()) else {
                self.shrink_output();
                return Poll::Pending;
            };
            self.output.consume(nonzero(written?)?);
        }
        self.output.release_if_empty();
        if self.needs_flush {
            ready!(Pin::new(&mut self.transport).poll_flush(cx))?;
        }
        self.needs_flush = false;
        self.has_yielded = false;
        self.is_backed_up = false;
        Poll::Ready(Ok(()))
    }

    /// Gives back the input's memory, as far as it is unused. Call it before waiting for another connection.
    pub(crate) fn shrink_input(&mut self) {
        self.input.shrink();
        self.update_charge();
    }

    fn shrink_output(&mut self) {
        self.output.shrink();
        self.update_charge();
    }

    fn update_charge(&mut self) {
        if let Some(charge) = &mut self.charge {
            charge.set(self.overhead + self.input.capacity() + self.output.capacity());
        }
    }

    /// How many bytes of the output are not sent yet.
    pub(crate) fn unsent(&self) -> usize {
        self.output.len()
    }

    /// Whether no byte is left over from the last message. If so, the connection holds no buffer any more.
    pub(crate) fn is_between_messages(&mut self) -> bool {
        self.input.release_if_empty();
        self.input.is_empty() && self.output.is_empty()
    }

    /// Whether the peer has neither closed nor sent anything, as far as the runtime knows. It makes no system call.
    pub(crate) fn is_quiet(&mut self) -> bool {
        let mut context = Context::from_waker(Waker::noop());
        // Unconstrained, or a task that has used up its turn would see every socket as quiet.
        let read = tokio::task::unconstrained(std::future::poll_fn(|cx| self.poll_fill(cx)));
        std::pin::pin!(read).poll(&mut context).is_pending() && self.input.is_empty()
    }
}

fn nonzero(written: usize) -> io::Result<usize> {
    if written == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(written) }
}
