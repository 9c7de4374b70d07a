from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One explanation of the measurement, in a student's words."""

    kind: str
    """Such as 'value', 'open', 'short', 'swap', 'opamp', 'probe' or 'unexplained'."""
    parts: tuple[str, ...]
    """The suspects. Parts that the data cannot tell apart share one finding."""
    message: str
    evidence: str = ""
    advice: str = ""
    probability: float | None = None
    bench_fault: bool = False
    """Whether the bench is to blame and not the board, which must never cost a student points."""


@dataclass(frozen=True)
class Diagnosis:
    summary: str
    """Whether ordinary tolerance explains the result, in one sentence."""
    findings: tuple[Finding, ...] = ()
    """Likeliest first; empty for a healthy build."""
    suggestion: str = ""
    """For a near miss, the one standard-value change that passes with the most margin."""
