"""What every evaluation of a transform depends on."""

from enum import IntEnum
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.network.solution import Balance, Closure, Scratch, Solution


class Mode(IntEnum):
    VALUES = 0
    FINITENESS = 1  # tell only whether a transform is finite at a real point, by giving NaN where it is not
    ATOMS = 2  # every continuous time is infinitely long, so that only the atoms of a law are left


class Context(NamedTuple):
    net: Net
    balance: Balance
    closure: Closure
    scratch: Scratch
    mode: int
    terms: int  # how many coefficients of a series matter
    slack: float  # by how much to relax the infinite products' tolerance
    allowance: float  # a tolerance that is enough in any case


@inline
def context(solution: Solution, mode: int, terms: int, slack: float) -> Context:
    return Context(solution.net, solution.balance, solution.closure, solution.scratch, mode + 0, terms + 0, slack, 0.0)


@inline
def in_mode(ctx: Context, mode: int) -> Context:
    return Context(ctx.net, ctx.balance, ctx.closure, ctx.scratch, mode + 0, ctx.terms, ctx.slack, ctx.allowance)


@inline
def allowing(ctx: Context, allowance: float) -> Context:
    return Context(
        ctx.net, ctx.balance, ctx.closure, ctx.scratch, ctx.mode, ctx.terms, ctx.slack, max(allowance, ctx.allowance)
    )


@inline
def in_floats(ctx: Context) -> Context:
    """For a taped network: the context in which its times and busy periods are evaluated without the tape."""
    net, balance = ctx.scratch.float_net, ctx.scratch.float_balance
    return Context(net, balance, ctx.closure, ctx.scratch, ctx.mode, ctx.terms, ctx.slack, ctx.allowance)
