"""`auto`: members that share one history, with the budget following their progress."""

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.portfolio import Portfolio
from orchestra.optimizers.finite import ALL_KNOWN
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search


@optimizer("auto", several_objectives=True, view="models")
async def auto(search: Search, options: Options) -> str:
    """The default: a portfolio of model-based searches that share one history."""
    return await run_portfolio(search)


async def run_portfolio(search: Search, without: frozenset[str] = frozenset()) -> str:
    """Keep every worker busy with the portfolio's points. `without` names parts to leave out."""
    problem = search.problem
    portfolio = await search.compute(Portfolio, problem, search.rng, search.start, search.history, without)
    result, recommended, next_report = None, None, 1
    while True:
        for suggestion in search.take_suggestions():
            portfolio.adopt(suggestion)
        wanted = search.workers - search.pending
        for x in await search.compute(portfolio.next_points, result, wanted, search.workers):
            search.submit(x)
        if (estimate := portfolio.plan.estimate) and estimate is not recommended:
            search.recommend(recommended := estimate)
        if portfolio.plan.converged:
            search.report(converged=True)
        if search.spent >= next_report or not search.pending:
            search.report(members=portfolio.accounts())
            next_report = search.spent + 1 + search.spent // tuning.REPORT_EVERY
        if not search.pending:
            return ALL_KNOWN
        result = await search.next_result()
