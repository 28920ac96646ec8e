"""The report of a policy, whether it comes from a Plan or from the analyst's own model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from . import changes, markets, recommendation, statements
from .calculator import calculator_sections
from .cells import Column, words
from .context import Context
from .document import Block, Facts, Heading, Points, Section, Table, Text
from .effects import Effects

# Of a policy's markets, this many get sections of their own. All are in the table that compares them.
_MOST_MARKETS_IN_FULL = 3
_ABOUT_CHOICE = (
    "Choice is measured by preferability, which published figures pin down only loosely, least of all for the most "
    "selective schools. Trust its direction more than its size. It counts what students want, not what they learn."
)


@dataclass(frozen=True)
class Proposal:
    """The parts of the report that depend on where the policy came from."""

    effects: list[Effects]  # by market
    headline: str
    actions: list[str]  # besides the changes in seats
    goal: list[str]  # what it is, and what the policy does for it
    nearness: Text
    limits: list[Section]
    terms: list[tuple[str, str]]  # what was asked, for the list of inputs
    technical: list[tuple[str, str]]
    cohorts: Sequence[float] = ()  # to show, besides 10% fewer and more
    goal_columns: Callable[[list[Effects]], list[Column]] = field(default=lambda outcomes: [])


def opening_blocks(proposal: Proposal, context: Context) -> list[Block]:
    """The recommendation, which the command also prints."""
    main = proposal.effects[0]
    actions = [*recommendation.school_sentences(main, context), *proposal.actions]
    doubts = [*recommendation.doubts(main), *statements.doubts(main.after, context)]
    return [
        Text(proposal.headline, "lead"),
        *([Points(actions)] if actions else []),
        Heading(f"What it achieves in the market {main.name}" if main.name else "What it achieves"),
        Points([*proposal.goal, *recommendation.student_sentences(main)]),
        Heading("How sure this is"),
        proposal.nearness,
        *(Text(doubt, "caution") for doubt in doubts),
    ]


def proposal_sections(proposal: Proposal, context: Context) -> list[Section]:
    main, in_full = proposal.effects[0], proposal.effects[:_MOST_MARKETS_IN_FULL]
    checks = [
        markets.cross_check(effects.after, context, _numbered("check", place), _named("Cross-check", effects))
        for place, effects in enumerate(in_full)
    ]
    doubts = [Text(doubt, "caution") for check in checks for doubt in check.doubts]

    def for_each_market(write: Callable[[Effects], list[Section]]) -> list[Section]:
        return [_of_market(part, place, effects) for place, effects in enumerate(in_full) for part in write(effects)]

    def main_parts(effects: Effects) -> list[Section]:
        return [changes.school_section(effects, context), changes.student_section(effects, context)]

    def details(effects: Effects) -> list[Section]:
        after = effects.after
        parts = [*markets.group_sections(after, context), *markets.rule_sections(after, context)]
        parts = [replace(part, title=f"{part.title}, with the plan") for part in parts]
        return [*parts, changes.every_school_section(effects, context)]

    facts = [*proposal.terms, *statements.facts(main.before.market, context)]
    appendix = [Facts(proposal.technical), *markets.model_facts(main.after, context)]
    appendix += [block for check in checks for block in check.blocks]
    assumptions = [] if main.welfare_gain is None else [_ABOUT_CHOICE]
    return [
        Section("summary", "Recommendation", "Recommendation", [*opening_blocks(proposal, context), *doubts]),
        *_market_comparison(proposal.effects),
        *for_each_market(main_parts),
        *proposal.limits,
        *for_each_market(lambda effects: [_cohort_section(proposal, effects)]),
        *calculator_sections(main.after, context, "the plan"),
        *for_each_market(details),
        *markets.closing_sections(main.after, context, facts, assumptions, appendix),
    ]


def _cohort_section(proposal: Proposal, effects: Effects) -> Section:
    expected = effects.students
    sizes = [*proposal.cohorts, expected, *(factor * expected for factor in changes.COHORT_FACTORS)]
    labelled = {changes.cohort_label(size, expected): size for size in sorted(sizes)}
    outcomes = {label: changes.with_cohort(effects, size) for label, size in labelled.items()}
    solved = {label: outcome for label, outcome in outcomes.items() if outcome is not None}
    columns = [words("Cohort", solved), *changes.outcome_columns(list(solved.values()), expected)]
    blocks: list[Block] = [
        Text("The plan stays as it is, and each row sets it against changing nothing, with the same students."),
        Table("cohorts", "cohorts", [*columns, *proposal.goal_columns(list(solved.values()))]),
    ]
    if failed := [label for label in outcomes if label not in solved]:
        blocks.append(
            Text(f"No cutoffs that keep the rules were found with {' or '.join(failed)} students.", "caution")
        )
    return Section("cohorts", "More or fewer students", "If there are more or fewer students", blocks)


def _market_comparison(effects: list[Effects]) -> list[Section]:
    if len(effects) == 1:
        return []
    text = f"The policy serves {len(effects):,} markets at once."
    if len(effects) > _MOST_MARKETS_IN_FULL:
        text += f" The sections that follow cover the first {_MOST_MARKETS_IN_FULL}."
    columns = [words("Market", [one.name for one in effects]), *changes.outcome_columns(effects, effects[0].students)]
    return [Section("markets", "Markets", "Each market", [Text(text), Table("markets", "markets", columns)])]


def _of_market(section: Section, place: int, effects: Effects) -> Section:
    """The section, with ids and titles that tell it from the same section on another market."""
    if not effects.name:
        return section
    blocks = [replace(b, id=_numbered(b.id, place)) if isinstance(b, Table) else b for b in section.blocks]
    return Section(_numbered(section.id, place), f"{section.label} {place + 1}", _named(section.title, effects), blocks)


def _numbered(id: str, place: int) -> str:
    return f"{id}-{place + 1}" if place else id


def _named(title: str, effects: Effects) -> str:
    return f"{title}: {effects.name}" if effects.name else title
