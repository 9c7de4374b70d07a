"""What every simulated instrument does: strict dispatch, the status model, and taking its time."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from instruments.simulated.faults import FaultPlan
from instruments.simulated.scpi.syntax import (
    Call,
    Code,
    ScpiError,
    header_pattern,
    parse_choice,
    parse_count,
    parse_number,
    parse_switch,
    short_form,
)

OVERFLOW = 9.9e37
_ERROR_QUEUE_LENGTH = 20


class Blocked(Exception):
    """A command waits for a trigger that has not come, and holds up all that follow it."""


class CutShort(Exception):
    """Carries the start of a reply whose end never comes."""


@dataclass(frozen=True)
class Command:
    notation: str
    write: Callable[[Call], object] | None
    query: Callable[[Call], str | bytes] | None
    write_s: float
    """How much longer than a plain command it takes to set."""


@dataclass(frozen=True)
class Field:
    """How to read and write one setting, given the header's channel number."""

    get: Callable[[int], Any]
    put: Callable[[int, Any], object]


@dataclass
class Message:
    calls: deque[Call]
    deliver: Callable[[bytes, float], None]
    """Takes the reply and the time at which it is ready."""
    path: str = ""
    replies: list[bytes] = field(default_factory=list)


class Instrument:
    """A dialect lists its commands with `add` and the like. Any other command is an error."""

    role: ClassVar[str]
    switch_words = ("0", "1")
    number_format = ".6E"
    no_error = '0,"No error"'
    has_paths = True
    """Whether a header without a leading colon carries on from the one before the semicolon."""
    aliases: ClassVar[Mapping[str, str]] = {}
    """Long names that are not made by adding letters to the short one."""
    any_length = False
    """Whether a keyword may be cut anywhere between its short and long forms."""

    def __init__(self, identity: str, channels: int, command_s: float, plan: FaultPlan) -> None:
        self.plan = plan
        self.now_s = 0.0
        """The instrument's own time, which is ahead of the clock while it has work to do."""
        self.setting_seconds = 0.0
        self.rejected: list[str] = []
        self.errors: deque[Code] = deque()
        self.event_status = 0
        self.channels = channels
        self._identity = identity
        self._command_s = command_s
        self._commands: list[Command] = []
        self._found: dict[str, tuple[Command, int]] = {}
        self._messages: deque[Message] = deque()
        self._memory: dict[tuple[str, int], Any] = {}
        self.current = Call("")
        self._add_common_commands()

    def receive(self, message: Message, at_s: float) -> None:
        self._messages.append(message)
        self.work(at_s)

    def work(self, at_s: float) -> None:
        """Carry out the waiting messages, as far as none is blocked."""
        self.now_s = max(self.now_s, at_s)
        while self._messages:
            message = self._messages[0]
            try:
                self._carry_out(message)
            except Blocked:
                return
            except CutShort as cut:
                message.deliver(b";".join([*message.replies, cut.args[0]]), self.now_s)
                message.replies.clear()
            self._messages.popleft()
            if message.replies:
                message.deliver(b";".join(message.replies) + b"\n", self.now_s)

    def device_clear(self) -> None:
        self._messages.clear()

    def spend(self, seconds: float) -> None:
        self.now_s += seconds
        self.setting_seconds += seconds

    def status_byte(self) -> int:
        return 4 * bool(self.errors) + 32 * bool(self.event_status & self.recall("*ESE", 0))

    def reset(self) -> None:
        self._memory.clear()

    def catch_up(self) -> None:
        """Bring whatever runs by itself up to `now_s`."""

    def apply_settings(self) -> None:
        """Make what a command has set take effect."""

    def finish_operations(self) -> None:
        """Wait, as *OPC? and *WAI do."""

    def headed(self, command: Command, call: Call, reply: bytes) -> bytes:
        return reply

    def keyword_reply(self, keyword: str) -> str:
        return short_form(keyword)

    def error_reply(self, code: Code) -> str:
        return f'{code.value},"{code.text}"'

    def reading(self, value: float) -> float:
        return OVERFLOW if self.plan.strikes("overflow", self.role) else value + 0.0

    def real(self, value: float) -> str:
        return format(self.reading(value), self.number_format)

    def complain(self, code: Code) -> None:
        self.rejected.append(f"{self.current}: {code.text}")
        self.event_status |= 32 if code > -200 else 16
        if len(self.errors) < _ERROR_QUEUE_LENGTH:
            self.errors.append(code)
        else:
            self.errors[-1] = Code.QUEUE_OVERFLOW

    def add(
        self,
        notation: str,
        write: Callable[[Call], object] | None = None,
        query: Callable[[Call], str | bytes] | None = None,
        write_s: float = 0.0,
    ) -> None:
        """A later command with the same header replaces an earlier one."""
        self._commands.append(Command(notation, write, query, write_s))

    def add_query(self, notation: str, query: Callable[[Call], str | bytes]) -> None:
        self.add(notation, None, query)

    def add_event(self, notation: str, action: Callable[[], object]) -> None:
        def write(call: Call) -> None:
            if call.arguments:
                raise ScpiError(Code.PARAMETER_NOT_ALLOWED)
            action()

        self.add(notation, write)

    def add_number(self, notation: str, setting: Field, unit: str, write_s: float = 0.0) -> None:
        self.add(
            notation,
            lambda call: setting.put(call.channel, parse_number(call.only(), unit)),
            lambda call: self.real(setting.get(call.channel)),
            write_s,
        )

    def add_switch(self, notation: str, setting: Field, write_s: float = 0.0) -> None:
        self.add(
            notation,
            lambda call: setting.put(call.channel, parse_switch(call.only())),
            lambda call: self.switch_words[bool(setting.get(call.channel))],
            write_s,
        )

    def add_choice(
        self, notation: str, setting: Field, values: Mapping[str, object], write_s: float = 0.0
    ) -> None:
        """A query answers with the first keyword that has the setting's value."""

        def query(call: Call) -> str:
            now = setting.get(call.channel)
            return self.keyword_reply(next(word for word in values if values[word] == now))

        self.add(
            notation,
            lambda call: setting.put(call.channel, values[self.choice(call.only(), values)]),
            query,
            write_s,
        )

    def add_stored(self, notation: str, keywords: str) -> None:
        """A choice, first keyword by default, that is only remembered. `recall` reads it."""
        words = keywords.split()
        self.add_choice(notation, self.stored(notation, words[0]), {word: word for word in words})

    def choice(self, text: str, keywords: Mapping[str, object] | tuple[str, ...]) -> str:
        return parse_choice(text, keywords, any_length=self.any_length)

    def stored(self, name: str, default: object) -> Field:
        """A setting that *RST puts back to its default."""
        return Field(
            lambda channel: self._memory.get((name, channel), default),
            lambda channel, value: self._memory.update({(name, channel): value}),
        )

    def fixed(self, value: object) -> Field:
        """A setting whose other values are not simulated, and so are refused."""

        def put(_: int, wanted: object) -> None:
            if wanted != value:
                raise ScpiError(Code.SETTINGS_CONFLICT)

        return Field(lambda _: value, put)

    def recall(self, name: str, default: Any) -> Any:
        return self._memory.get((name, 1), default)

    def add_fixed(self, *commands: str) -> None:
        """Settings with just one simulated value, each written as a command that sets it."""
        for command in commands:
            notation, value = command.split()
            if value in ("ON", "OFF"):
                self.add_switch(notation, self.fixed(value == "ON"))
            elif value[0].isdigit():
                self.add_number(notation, self.fixed(float(value)), "S")
            else:
                self.add_stored(notation, value)

    def add_error_queue(self) -> None:
        self.add_query(
            "SYSTem:ERRor[:NEXT]",
            lambda _: self.error_reply(self.errors.popleft()) if self.errors else self.no_error,
        )

    def _add_common_commands(self) -> None:
        self.add_query("*IDN", lambda _: self._identity)
        self.add_query("*ESR", self._read_event_status)
        self.add_query("*STB", lambda _: str(self.status_byte()))
        self.add_query("*TST", lambda _: "0")
        self.add_event("*RST", self.reset)
        self.add_event("*CLS", self.clear_status)
        self.add_event("*WAI", self.finish_operations)
        self.add("*OPC", self._flag_completion, self._await_completion)
        for register in ("*ESE", "*SRE"):
            self.add_count(register, self.stored(register, 0))

    def add_count(self, notation: str, setting: Field, write_s: float = 0.0) -> None:
        self.add(
            notation,
            lambda call: setting.put(call.channel, parse_count(call.only())),
            lambda call: str(setting.get(call.channel)),
            write_s,
        )

    def clear_status(self) -> None:
        self.errors.clear()
        self.event_status = 0

    def _read_event_status(self, _: Call) -> str:
        status, self.event_status = self.event_status, 0
        return str(status)

    def _flag_completion(self, _: Call) -> None:
        self.finish_operations()
        self.event_status |= 1

    def _await_completion(self, _: Call) -> str:
        self.finish_operations()
        return "1"

    def _carry_out(self, message: Message) -> None:
        while message.calls:
            call = self.current = message.calls[0]
            header = call.header.removesuffix("?")
            if not header.startswith(":"):
                relative = self.has_paths and not header.startswith("*")
                header = f"{message.path if relative else ''}:{header}"
            try:
                if (reply := self._execute(header, call)) is not None:
                    message.replies.append(reply)
            except ScpiError as error:
                self.complain(error.code)
                if error.code > -200:
                    # After a syntax error the parser skips to the end of the message.
                    message.calls.clear()
                    return
            message.calls.popleft()
            if not header.startswith(":*"):
                message.path = header.rpartition(":")[0]

    def _execute(self, header: str, call: Call) -> bytes | None:
        self.now_s += self._command_s
        self.catch_up()
        command, channel = self._found.get(header) or self._find(header)
        if channel != 1:
            call = replace(call, channel=channel)
        if call.header.endswith("?"):
            if command.query is None:
                raise ScpiError(Code.UNDEFINED_HEADER)
            reply = command.query(call)
            encoded = reply.encode("latin-1") if isinstance(reply, str) else reply
            return self.headed(command, call, encoded)
        if command.write is None:
            raise ScpiError(Code.UNDEFINED_HEADER)
        if call.arguments and self.plan.strikes("instrument-error", self.role):
            raise ScpiError(Code.EXECUTION_ERROR)
        self.setting_seconds += self._command_s
        self.spend(command.write_s)
        try:
            command.write(call)
        finally:
            self.apply_settings()
        return None

    def _find(self, header: str) -> tuple[Command, int]:
        path, _, keyword = header.rpartition(":")
        spelled = f"{path}:{self.aliases.get(keyword, keyword)}"
        for command in reversed(self._commands):
            pattern = header_pattern(command.notation, any_length=self.any_length)
            if match := pattern.fullmatch(spelled):
                self._found[header] = command, self._suffix(match)
                return self._found[header]
        raise ScpiError(Code.UNDEFINED_HEADER)

    def _suffix(self, match: re.Match[str]) -> int:
        digits = next((group for group in match.groups() if group), "1")
        if len(digits) > 1 or not 1 <= int(digits) <= self.channels:
            raise ScpiError(Code.HEADER_SUFFIX_OUT_OF_RANGE)
        return int(digits)
