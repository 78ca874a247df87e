//! A limit on what runs at once, with a queue that serves its callers in turn (fair queueing).

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, LazyLock, Mutex};

use foldhash::HashMap;
use tokio::sync::oneshot;

use crate::system::lock;

/// Whose work it is, such as an app's. Each flow gets as many turns as any other, however much it has waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Flow(u64);

impl Flow {
    /// The flow with this name. The hash has a secret key, so nobody can choose a name that joins another's flow.
    pub(crate) fn of(name: impl Hash) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        Self(HASHER.hash_one(name))
    }
}

/// The queue was full, and this flow had the most waiting.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("too many are waiting")]
pub(crate) struct QueueFull;

/// A fair queue. A clone is the same queue.
#[derive(Clone)]
pub(crate) struct FairQueue(Arc<Mutex<QueueState>>);

/// The right to run. Dropping it gives the next flow its turn.
pub(crate) struct Turn(FairQueue);

#[derive(Default)]
struct QueueState {
    concurrency: usize,
    running: usize,
    waiting: usize,
    /// Each flow's waiters by their tickets. No flow in it is empty.
    flows: HashMap<Flow, BTreeMap<u64, oneshot::Sender<()>>>,
    /// Those flows, with the one whose turn is next at the front.
    rotation: VecDeque<Flow>,
    last_ticket: u64,
}

impl FairQueue {
    pub(crate) fn new(concurrency: usize) -> Self {
        Self(Arc::new(Mutex::new(QueueState { concurrency, ..QueueState::default() })))
    }

    /// Changes how many may run at once. Those that run go on, and count.
    pub(crate) fn set_concurrency(&self, concurrency: usize) {
        let mut state = lock(&self.0);
        state.concurrency = concurrency;
        state.start_waiters();
    }

    /// Waits for a turn. If `max_waiting` wait already, the flow with the most loses its newest.
    /// Dropping the future gives up its place.
    pub(crate) async fn enter(&self, flow: Flow, max_waiting: usize) -> Result<Turn, QueueFull> {
        let mut waiter = {
            let mut state = lock(&self.0);
            if state.try_start() {
                return Ok(Turn(self.clone()));
            }
            if state.waiting >= max_waiting && !state.displace_for(flow) {
                return Err(QueueFull);
            }
            let (sender, started) = oneshot::channel();
            Waiter { queue: self, flow, ticket: state.push(flow, sender), started }
        };
        (&mut waiter.started).await.map(|()| Turn(self.clone())).map_err(|_| QueueFull)
    }

    /// Turns away the newest waiter of a flow that has more waiting than this one would have. Tells whether it did.
    pub(crate) fn displace_for(&self, flow: Flow) -> bool {
        lock(&self.0).displace_for(flow)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        lock(&self.0.0).finish_one();
    }
}

/// A place in the queue.
struct Waiter<'a> {
    queue: &'a FairQueue,
    flow: Flow,
    ticket: u64,
    started: oneshot::Receiver<()>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.queue.0);
        state.remove(self.flow, self.ticket);
        // Its turn came, and it left before it heard of that.
        if self.started.try_recv().is_ok() {
            state.finish_one();
        }
    }
}

impl QueueState {
    fn try_start(&mut self) -> bool {
        let is_free = self.running < self.concurrency;
        self.running += usize::from(is_free);
        is_free
    }

    fn finish_one(&mut self) {
        self.running -= 1;
        self.start_waiters();
    }

    fn start_waiters(&mut self) {
        while self.running < self.concurrency
            && let Some(flow) = self.rotation.pop_front()
            && let Some(waiters) = self.flows.get_mut(&flow)
            && let Some((_, waiter)) = waiters.pop_first()
        {
            self.waiting -= 1;
            self.running += usize::from(waiter.send(()).is_ok());
            if waiters.is_empty() {
                self.flows.remove(&flow);
            } else {
                self.rotation.push_back(flow);
            }
        }
    }

    /// Returns the waiter's ticket.
    fn push(&mut self, flow: Flow, waiter: oneshot::Sender<()>) -> u64 {
        let waiters = self.flows.entry(flow).or_default();
        if waiters.is_empty() {
            self.rotation.push_back(flow);
        }
        self.last_ticket += 1;
        self.waiting += 1;
        waiters.insert(self.last_ticket, waiter);
        self.last_ticket
    }

    fn remove(&mut self, flow: Flow, ticket: u64) {
        let Some(waiters) = self.flows.get_mut(&flow) else { return };
        self.waiting -= usize::from(waiters.remove(&ticket).is_some());
        if waiters.is_empty() {
            self.flows.remove(&flow);
            self.rotation.retain(|other| *other != flow);
        }
    }

    fn displace_for(&mut self, flow: Flow) -> bool {
        let own_length = self.flows.get(&flow).map_or(0, BTreeMap::len);
        let longer = self.flows.iter().filter(|(_, waiters)| waiters.len() > own_length + 1);
        let longest = longer.max_by_key(|(_, waiters)| waiters.len());
        let newest = longest.and_then(|(flow, waiters)| Some((*flow, *waiters.last_key_value()?.0)));
        newest.inspect(|(flow, ticket)| self.remove(*flow, *ticket)).is_some()
    }
}

#[cfg(test)]
mod tests {
    use std::pin::Pin;
    use std::task::{Context, Poll, Waker};

    use super::*;

    type Entering<'a> = Pin<Box<dyn Future<Output = Result<Turn, QueueFull>> + 'a>>;

    fn poll(entering: &mut Entering<'_>) -> Poll<Result<Turn, QueueFull>> {
        entering.as_mut().poll(&mut Context::from_waker(Waker::noop()))
    }

    fn start(queue: &FairQueue) -> Turn {
        let Poll::Ready(Ok(turn)) = poll(&mut (Box::pin(queue.enter(Flow::of(0), 0)) as Entering<'_>)) else {
            panic!()
        };
        turn
    }

    fn wait<'a>(queue: &'a FairQueue, name: char, max_waiting: usize) -> Entering<'a> {
        let mut entering: Entering<'a> = Box::pin(queue.enter(Flow::of(name), max_waiting));
        assert!(poll(&mut entering).is_pending());
        entering
    }

    #[test]
    fn flows_take_turns() {
        let queue = FairQueue::new(1);
        let running = start(&queue);
        let mut waiting: Vec<_> = "aaaabbc".chars().map(|name| (name, wait(&queue, name, 99))).collect();
        drop(running);
        let mut order = String::new();
        while let Some(index) = waiting.iter_mut().position(|(_, entering)| poll(entering).is_ready()) {
            order.push(waiting.remove(index).0);
        }
        assert_eq!(order, "abcabaa");
    }

    #[test]
    fn in_a_full_queue_the_longest_flow_loses_its_newest() {
        let queue = FairQueue::new(0);
        let mut noisy = ['a'; 3].map(|name| wait(&queue, name, 3));
        let _quiet = wait(&queue, 'b', 3);
        assert_eq!(noisy.each_mut().map(|entering| poll(entering).is_ready()), [false, false, true]);
        for name in ['a', 'b'] {
            let mut late: Entering<'_> = Box::pin(queue.enter(Flow::of(name), 3));
            assert!(matches!(poll(&mut late), Poll::Ready(Err(QueueFull))));
        }
    }

    #[test]
    fn a_waiter_that_leaves_gives_up_its_place_and_its_turn() {
        let queue = FairQueue::new(1);
        let running = start(&queue);
        let [first, second, mut third] = ['a', 'b', 'c'].map(|name| wait(&queue, name, 3));
        drop(second);
        drop(running);
        drop(first);
        assert!(matches!(poll(&mut third), Poll::Ready(Ok(_))));
        let state = lock(&queue.0);
        assert_eq!([state.running, state.waiting, state.flows.len(), state.rotation.len()], [0; 4]);
    }

    #[test]
    fn a_new_concurrency_counts_those_that_run() {
        let queue = FairQueue::new(1);
        let _running = start(&queue);
        let [mut first, mut second] = ['a'; 2].map(|name| wait(&queue, name, 9));
        queue.set_concurrency(2);
        let turn = poll(&mut first);
        assert!(turn.is_ready() && poll(&mut second).is_pending());
    }
}
