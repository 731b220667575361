"""The lines around a result's table: what ran, what the ± is, and how it ended."""

from vrr_tn.results.attributes import is_two_time, written_by_solve
from vrr_tn.results.result import Result


def source(result: Result) -> str:
    """It follows the name of the quantity. A file of another program may say little."""
    about = result.attributes
    has_errors = bool(result.datasets.keys() & {"correlation_error", "covariance_error"})
    if about.get("kind") == "simulation":
        return " ± standard error" * has_errors + _ensemble(result)
    causes = ["step", *["cut"] * (about.get("upto", "none") != "none")]
    causes += ["screening"] * ("carried" in about)
    estimated = f" ± the estimated error ({', '.join(causes)})" * has_errors
    return estimated + (f", closure {about['closure']}" if "closure" in about else "")


def _ensemble(result: Result) -> str:
    about = result.attributes
    if not (count := about.get("realisations_done", about.get("realisations"))):
        return ""
    text = f", from {count} realisations"
    if is_two_time(about):
        return text
    text += (
        f" of {about['particles']} particles" if "particles" in about else " of the mode equations"
    )
    if "test_particles" in about:
        text += f", and {about['test_particles']} test particles for each tracer"
    return text


def ending(result: Result) -> list[str]:
    """The status. A simulation that is complete needs none."""
    if result.status == "complete":
        return []
    after = f", after {result.iterations} iterations" if written_by_solve(result.attributes) else ""
    return [f"Status: {result.status}{after}."]
