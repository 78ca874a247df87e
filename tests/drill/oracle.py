"""What each sender meant, held against what the backend saw and what came back."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field

from fixtures import HOST, Caller
from wire import Message, encode, polling

WRONG_ADMISSION = "wrong admissions"
WRONG_REFUSAL = "refusals for a wrong reason"
SWAPPED = "swapped identities, bodies or answers"
TWICE = "writes sent twice"
LOST = "lost requests"
AUDIT = "damaged audit records"
MEMORY = "memory that grows"
DESCRIPTORS = "descriptors that grow"
UNFINISHED = "steps that did not finish"
RULES = WRONG_ADMISSION, WRONG_REFUSAL, SWAPPED, TWICE, LOST, AUDIT, MEMORY, DESCRIPTORS, UNFINISHED

OK, UNREACHABLE, NO_ANSWER = "200", "502 backend_unreachable", "no answer"
PATH = "/_api/drill/"


@dataclass(frozen=True)
class Shape:
    name: str
    method: str
    has_body: bool = False
    chunked: bool = False


READ = Shape("reads", "GET")
BARE_WRITE = Shape("writes without a body", "DELETE")
WRITE = Shape("writes with a length", "POST", has_body=True)
CHUNKED_WRITE = Shape("writes in chunks", "PUT", has_body=True, chunked=True)
SHAPES = READ, BARE_WRITE, WRITE, CHUNKED_WRITE


@dataclass
class Intent:
    id: int
    caller: Caller
    shape: Shape
    verdicts: tuple[str, ...]
    may_arrive: bool
    # A backend died while it was open.
    excused: bool
    # The backend answers only once this is set.
    hold: asyncio.Event | None = None
    arrivals: list[str] = field(default_factory=list)

    def filler(self, word: str) -> bytes:
        return f"{word} {self.id};".encode() * (2000 if self.id % 23 == 0 else 5)

    def body(self) -> bytes | None:
        return self.filler("request") if self.shape.has_body else None

    def request(self, *more: str) -> bytes:
        headers = [f"Host: {HOST}", f"Authorization: Bearer {self.caller.token}", "X-Realmgate-User: intruder", *more]
        return encode(f"{self.shape.method} {PATH}{self.id} HTTP/1.1", headers, self.body(), self.shape.chunked)


class Oracle:
    def __init__(self) -> None:
        self.intents: list[Intent] = []
        self.open: set[int] = set()
        self.backend_is_dying = False
        self.counts: Counter[str] = Counter()
        self.violations: dict[str, list[str]] = {rule: [] for rule in RULES}

    def require(self, holds: bool, rule: str, detail: str) -> None:
        if not holds:
            self.violations[rule].append(detail)

    def is_clean(self) -> bool:
        return not any(self.violations.values())

    def intend(self, caller: Caller, shape: Shape, *verdicts: str) -> Intent:
        intent = Intent(len(self.intents), caller, shape, verdicts, OK in verdicts, self.backend_is_dying)
        self.intents.append(intent)
        self.open.add(intent.id)
        return intent

    def excuse_open_requests(self) -> None:
        for number in self.open:
            self.intents[number].excused = True

    async def settled(self) -> None:
        """Waits for the requests that are open now."""
        waiting = set(self.open)
        async for _ in polling("the open requests are answered"):
            if waiting.isdisjoint(self.open):
                return

    def arrived(self, head: Message, backend: str) -> Intent | None:
        number = head.start[1].removeprefix(PATH)
        if not number.isdecimal() or int(number) >= len(self.intents):
            self.require(False, WRONG_ADMISSION, f"nobody sent {head.start}")
            return None
        intent = self.intents[int(number)]
        intent.arrivals.append(backend)
        self.counts[f"arrived: {intent.shape.name}"] += 1
        self.require(intent.may_arrive, WRONG_ADMISSION, f"request {number} arrived, and was due {intent.verdicts}")
        names = "x-realmgate-issuer", "x-realmgate-app", "x-realmgate-user", "authorization"
        seen = head.start[0], *(head.headers.get(name) for name in names)
        meant = intent.shape.method, intent.caller.issuer, intent.caller.app, intent.caller.user, None
        self.require(seen == meant, SWAPPED, f"request {number} meant {meant}, and arrived as {seen}")
        is_once = intent.shape == READ or len(intent.arrivals) == 1
        self.require(is_once, TWICE, f"{intent.shape.method} {number} arrived at {intent.arrivals}")
        return intent

    def answered(self, intent: Intent, answer: Message | None) -> str:
        self.open.remove(intent.id)
        verdict = answer.verdict() if answer else NO_ANSWER
        self.counts[f"answered: {verdict}"] += 1
        if answer and verdict == OK:
            is_own = answer.body == intent.filler("answer")
            self.require(is_own, SWAPPED, f"request {intent.id} got {answer.body[:40]!r}")
        if verdict not in intent.verdicts and not (intent.excused and intent.may_arrive and verdict == UNREACHABLE):
            is_refusal = verdict.startswith("4") and OK not in intent.verdicts
            rule = WRONG_ADMISSION if verdict == OK else WRONG_REFUSAL if is_refusal else LOST
            self.require(False, rule, f"{intent.shape.method} {intent.id} got {verdict}, not {intent.verdicts}")
        return verdict
