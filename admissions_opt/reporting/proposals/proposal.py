"""The report of a policy, whether it comes from a Plan or from the analyst's own model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ...oracles.base import Oracle
from ...oracles.choice_model import first_choices_of
from .. import market_report as markets
from .. import statements
from ..calculator import calculator_sections
from ..cells import Column, words
from ..context import Context
from ..document import Block, Facts, Heading, Points, Section, TableBlock, Text
from . import change_sections as changes
from . import recommendation
from .effects import Effects
from .nesting_range import nesting_sections

# Of a policy's markets, this many get sections of their own. All are in the table that compares them.
_MOST_MARKETS_IN_FULL = 3
_LOOSE_GAMMA = (
    "Choice is measured by preferability, which published figures pin down only loosely, least of all for the most "
    "selective schools."
)
_TRUST_IN_CHOICE = "Trust its direction more than its size. It counts what students want, not what they learn."


@dataclass(frozen=True)
class Proposal:
    """The parts of the report that depend on where the policy came from."""

    effects: list[Effects]  # by market
    headline: str
    actions: list[str]  # besides the changes in seats
    goal: list[str]  # what it is, and what the policy does for it
    nearness: Text  # to the best possible policy
    limits: list[Section]
    terms: list[tuple[str, str]]  # what was asked, for the list of inputs
    technical: list[tuple[str, str]]  # for the appendix
    cohorts: Sequence[float] = ()  # to show, besides 10% fewer and more
    expected: float | None = None  # the number of students, if it is not that of the market shown
    decided: Effects | None = None  # the changes to name school by school, if `actions` has named some already
    caveats: Sequence[Text] = ()  # to follow `nearness`
    alternatives: Sequence[Text] = ()  # to follow the doubts about the changes
    goal_columns: Callable[[list[Effects]], list[Column]] = field(default=lambda outcomes: [])


def opening_blocks(proposal: Proposal, context: Context) -> list[Block]:
    """The recommendation, which the command also prints."""
    main = proposal.effects[0]
    context = context.with_students(main.students)
    decided = proposal.decided or main
    by_school = recommendation.school_sentences(decided, context)
    actions = [*proposal.actions, *by_school] if proposal.decided else [*by_school, *proposal.actions]
    return [
        Text(proposal.headline, "lead"),
        *([Points(actions)] if actions else []),
        Heading(f"What it achieves in the market {main.name}" if main.name else "What it achieves"),
        Points([*proposal.goal, *recommendation.student_sentences(main)]),
        *recommendation.emptied_blocks(main),
        *recommendation.count_cautions(main),
        Heading("How sure this is"),
        proposal.nearness,
        *proposal.caveats,
        *(Text(doubt, "caution") for doubt in recommendation.doubts(decided)),
        *proposal.alternatives,
        *(Text(doubt, "caution") for doubt in statements.doubts(main.after, context)),
    ]


def proposal_sections(proposal: Proposal, context: Context) -> list[Section]:
    main = proposal.effects[0]
    context = context.with_students(main.students)
    # Each of these lists gets its sections from every market that is shown in full.
    changed: list[Section] = []
    cohorts: list[Section] = []
    details: list[Section] = []
    summary = opening_blocks(proposal, context)
    appendix = [Facts(proposal.technical), *markets.model_facts(main.after, context)]
    for place, effects in enumerate(proposal.effects[:_MOST_MARKETS_IN_FULL]):
        own = context.with_students(effects.students)
        changed.append(_of_market(changes.school_section(effects, own), place, effects))
        changed.append(_of_market(changes.student_section(effects, own), place, effects))
        cohorts.append(_of_market(_cohort_section(proposal, effects), place, effects))
        cohorts += [_of_market(each, place, effects) for each in nesting_sections(effects, proposal.goal_columns)]
        details += [_of_market(section, place, effects) for section in _detail_sections(effects, own)]
        check = markets.cross_check(effects.after, context, _numbered("check", place), _named("Cross-check", effects))
        summary += [Text(doubt, "caution") for doubt in check.doubts]
        appendix += check.blocks

    facts = [*proposal.terms, *statements.facts(main.before.market, context)]
    assumptions = [] if main.welfare_gain is None else [_about_choice(main.after.market.oracle)]
    return [
        Section("summary", "Recommendation", "Recommendation", summary),
        *_market_comparison(proposal.effects),
        *changed,
        *proposal.limits,
        *cohorts,
        *calculator_sections(main.after, context, "the plan"),
        *details,
        *markets.closing_sections(main.after, context, facts, assumptions, appendix),
    ]


def _about_choice(oracle: Oracle) -> str:
    basis = _LOOSE_GAMMA if first_choices_of(oracle) is None else "Choice rests on later choices, which are estimated."
    return f"{basis} {_TRUST_IN_CHOICE}"


def _detail_sections(effects: Effects, context: Context) -> list[Section]:
    sections = [*markets.group_sections(effects.after, context), *markets.rule_sections(effects.after, context)]
    retitled = [replace(section, title=f"{section.title}, with the plan") for section in sections]
    return [*retitled, changes.every_school_section(effects, context)]


def _cohort_section(proposal: Proposal, effects: Effects) -> Section:
    expected = proposal.expected or effects.students
    sizes = [*proposal.cohorts, expected, *(factor * expected for factor in changes.COHORT_FACTORS)]
    labelled = {changes.cohort_label(size, expected): size for size in sorted(sizes)}
    outcomes = {label: changes.with_cohort(effects, size) for label, size in labelled.items()}
    solved = {label: outcome for label, outcome in outcomes.items() if outcome is not None}
    columns = [words("Cohort", solved), *changes.outcome_columns(list(solved.values()), expected)]
    blocks: list[Block] = [
        Text("The plan stays as it is, and each row sets it against changing nothing, with the same students."),
        TableBlock("cohorts", "cohorts", [*columns, *proposal.goal_columns(list(solved.values()))]),
    ]
    failed = " or ".join(label for label in outcomes if label not in solved)
    if failed:
        blocks.append(Text(f"No cutoffs that keep the rules were found with {failed} students.", "caution"))
    return Section("cohorts", "More or fewer students", "If there are more or fewer students", blocks)


def _market_comparison(effects: list[Effects]) -> list[Section]:
    if len(effects) == 1:
        return []
    text = f"The policy serves {len(effects):,} markets at once."
    if len(effects) > _MOST_MARKETS_IN_FULL:
        text += f" The sections that follow cover the first {_MOST_MARKETS_IN_FULL}."
    columns = [words("Market", [one.name for one in effects]), *changes.outcome_columns(effects, effects[0].students)]
    return [Section("markets", "Markets", "Each market", [Text(text), TableBlock("markets", "markets", columns)])]


def _of_market(section: Section, place: int, effects: Effects) -> Section:
    """The section, with ids and titles that tell it from the same section on another market."""
    if not effects.name:
        return section
    blocks = [replace(b, id=_numbered(b.id, place)) if isinstance(b, TableBlock) else b for b in section.blocks]
    return Section(_numbered(section.id, place), f"{section.label} {place + 1}", _named(section.title, effects), blocks)


def _numbered(id: str, place: int) -> str:
    return f"{id}-{place + 1}" if place else id


def _named(title: str, effects: Effects) -> str:
    return f"{title}: {effects.name}" if effects.name else title
