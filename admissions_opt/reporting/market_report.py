"""The report of one solved market, and the sections that a policy's report shares with it."""

from dataclasses import dataclass

from .. import prose
from ..markets.equilibrium import Equilibrium
from ..oracles.base import Oracle
from ..oracles.choice_model import first_choices_of
from ..solving.cross_check import run_checks
from . import figures, statements
from . import market_tables as tables
from .calculator import calculator_sections
from .context import Context
from .document import Block, Facts, Heading, Points, Section, TableBlock, Text

_SECONDS_FOR_EACH_CHECK = 30


@dataclass(frozen=True)
class CrossCheck:
    """What goes in the appendix, and the doubts that must also be in the summary."""

    blocks: list[Block]
    doubts: list[str]


def market_sections(result: Equilibrium, context: Context) -> list[Section]:
    scale = context.scale
    checked = cross_check(result, context)
    doubts = [Text(doubt, "caution") for doubt in (*statements.doubts(result, context), *checked.doubts)]
    cutoffs: list[Block] = [
        Text("What it takes to enter each school, from the hardest down. Select a heading to sort by it."),
        TableBlock("cutoffs", "cutoffs", tables.cutoff_table(result, context)),
    ]
    ranking: list[Block] = [
        Text(_ranking_order(result.market.oracle)),
        TableBlock("ranking", "ranks", tables.ranking_table(result, scale)),
    ]
    pictures: list[Block] = [*figures.preferability(result, scale), *figures.demand_curves(result, scale)]
    appendix = [*model_facts(result, context), *checked.blocks, *figures.competitiveness(result, scale)]
    return [
        Section("summary", "In brief", "In brief", [Points(statements.findings(result, context)), *doubts]),
        Section("cutoffs", "Cutoffs", "Cutoffs", cutoffs),
        *calculator_sections(result, context, "the figures above"),
        Section("ranking", "Ranking", "Ranking", ranking),
        *group_sections(result, context),
        *rule_sections(result, context),
        *([Section("plots", "Plots", "Plots", pictures)] if pictures else []),
        *closing_sections(result, context, statements.facts(result.market, context), [], appendix),
    ]


def _ranking_order(oracle: Oracle) -> str:
    if oracle.gamma is None:
        return "Schools in order of how hard they are to enter."
    measure = "how strongly they draw the students who have a choice"
    if first_choices_of(oracle) is not None:
        measure = "how many students put them first"
    return f"Schools in order of {measure}. This measures demand, not the quality of teaching."


def group_sections(result: Equilibrium, context: Context) -> list[Section]:
    if not result.market.oracle.groups:
        return []
    blocks: list[Block] = [
        TableBlock("groups", "groups", tables.group_table(result)),
        Heading("At each school"),
        TableBlock("school-groups", "groups at each school", tables.school_group_table(result, context.scale)),
    ]
    return [Section("groups", "Groups", "Groups of students", blocks)]


def rule_sections(result: Equilibrium, context: Context) -> list[Section]:
    if not len(result.rules):
        return []
    text = (
        "A rule binds when it holds a cutoff away from where it would otherwise settle. "
        "Its price says how hard it presses."
    )
    table = TableBlock("rules", "rules", tables.rule_table(result, context.scale))
    return [Section("rules", "Rules", "Rules and their prices", [Text(text), table])]


def closing_sections(
    result: Equilibrium, context: Context, facts: list[tuple[str, str]], assumptions: list[str], appendix: list[Block]
) -> list[Section]:
    """`assumptions` are added to those of the market."""
    assumed = [*statements.assumptions(result, fitted=context.fit_miss is not None), *assumptions]
    return [
        Section("inputs", "Inputs", "Inputs", [Facts(facts)]),
        Section("assumptions", "Assumptions", "Assumptions", [Points(assumed)]),
        Section("appendix", "Technical appendix", "Technical appendix", appendix),
    ]


def model_facts(result: Equilibrium, context: Context) -> list[Block]:
    oracle = result.market.oracle
    pairs = [("Demand model", type(oracle).__name__)]
    if outside := statements.outside_gamma(oracle):
        pairs.append(("γ of the outside option", prose.significant(outside)))
    if context.fit is not None:
        pairs += [("Note on the fit", note) for note in context.fit.diagnosis.notes]
    return [Facts(pairs)]


def cross_check(result: Equilibrium, context: Context, id: str = "check", title: str = "Cross-check") -> CrossCheck:
    route = f"“{result.method.replace('_', ' ')}”" + (f" with {result.solver}" if result.solver else "")
    blocks: list[Block] = [
        Heading(title),
        Text(
            f"The cutoffs were computed by the method {route}, then put back into the demand model to confirm that "
            f"they clear the market. The residual, which is 0 for an exact answer, is {result.residual:.1e}."
        ),
    ]
    if not context.check:
        return CrossCheck([*blocks, Text("The market was not solved again by other methods for this report.")], [])
    # Where the result is itself what auto gives, a row for auto would confirm nothing.
    is_from_auto = result.method in ("newton", "score_order")
    checks = run_checks(result.market, None, None, _SECONDS_FOR_EACH_CHECK, add_auto=not is_from_auto)
    is_confirmed, verdict = statements.verdict(result, checks)
    blocks.append(Text(verdict, "confirmed" if is_confirmed else "caution"))
    blocks.append(TableBlock(id, "methods", tables.check_table(checks.table)))
    if omissions := checks.omissions():
        blocks.append(Text(omissions.replace("_", " ")))
    blocks.append(Text("Agreement shows that the arithmetic is right. It does not show that the model fits the world."))
    return CrossCheck(blocks, [] if is_confirmed else [verdict])
