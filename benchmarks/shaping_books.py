"""Simulated shaping graphs of any size, in the proportions of the paper's."""

import numpy as np

from mediasched.solvers.shaping import Demand, Graph, build_graph, link_pages

ARTICLES, SLOTS, MATCHES = 10, 3, 20
EDGES_PER_USER = ARTICLES * SLOTS * MATCHES
CONTRACTS_PER_USER = 4


def simulated_book(users: int, sold: float = 1.0, seed: int = 0) -> tuple[Graph, Demand]:
    """Each user is offered an article of every section, and each contract wants one slot of one section.

    The book asks for `sold` times the impressions that the best articles would bring. Some contracts match a hundred
    times as many users as others, and some sections are sold much further than others.
    """
    rng = np.random.default_rng(seed)
    views = rng.lognormal(7.5, 0.8, users)
    ctr = rng.gamma(10, 0.004, (users, ARTICLES))
    rivals = CONTRACTS_PER_USER * users // (ARTICLES * SLOTS)
    breadth = np.cumsum(rng.lognormal(0, 1, rivals))
    page, slot = np.divmod(np.arange(users * ARTICLES * SLOTS, dtype=np.int32).repeat(MATCHES), SLOTS)
    rank = np.searchsorted(breadth, rng.uniform(0, breadth[-1], len(page))).astype(np.int32)
    contract = (page % ARTICLES * SLOTS + slot) * rivals + rank
    graph = build_graph(
        views, np.arange(users).repeat(ARTICLES), ctr.ravel(), link_pages(ctr.size, page, slot, contract)
    )
    matched = np.bincount(contract, graph.reach[page], ARTICLES * SLOTS * rivals)
    wanted = matched * rng.lognormal(0, 0.8, len(matched)) * rng.lognormal(0, 0.5, ARTICLES).repeat(SLOTS * rivals)
    wanted *= sold * SLOTS * graph.clicks(graph.menus.unshaped) / wanted.sum()
    return graph, Demand(wanted, np.ones(len(wanted)))
