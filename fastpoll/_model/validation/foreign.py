"""Words that other tools use, and what fastpoll has or lacks in their place.

The nearest spelling would lead to another model: `servers` is not a mistyped `service`.
"""


def _each(words: str, answer: str) -> dict[str, str]:
    return dict.fromkeys(words.split(), answer)


KEYS = {
    **_each(
        "servers server num_servers n_servers number_of_servers server_count channels machines operators workers",
        "fastpoll has one server, which visits all the queues, and no model with more. Remove the key.",
    ),
    **_each(
        "capacity capacities queue_capacity queue_capacities system_capacity buffer buffer_size queue_size max_length "
        "max_queue_length waiting_room blocking",
        "A queue has unlimited room, unless it has the key capacity. Whoever then finds it full is lost: nobody is "
        "blocked. For a fixed number of customers in the network, give a class a population.",
    ),
    **_each(
        "patience impatience reneging renege reneging_time reneging_time_distributions abandonment abandonment_rate "
        "balking baulking baulking_functions timeout deadline retrial retrials jockeying",
        "Customers in fastpoll join unless a queue is at its capacity, and wait until they are served. Remove the key.",
    ),
    **_each(
        "priority priorities priority_class priority_classes preemptive preemption preempt",
        "Priorities in fastpoll are classes: at each queue they are served in the order in which they are listed "
        "under classes, and a service is never interrupted. To favour a queue, list it more often in visits.",
    ),
    **_each(
        "batch_size batch_sizes batching batching_distributions bulk bulk_size group_size lot_size",
        "For customers who arrive together, give a queue, an order or a class the key batch. Customers are served "
        "one at a time: fastpoll has no service in batches.",
    ),
    **_each(
        "service_rate service_rates mu",
        'fastpoll takes a service time, not a rate. Write service = { type = "exponential", rate = 2.0 } if it is '
        "exponential.",
    ),
    **_each(
        "service_time service_times service_distribution service_distributions processing_time process_time",
        "The time of a service is the key service, of a queue or a class.",
    ),
    **_each(
        "arrival_time interarrival_time interarrival_times arrival_distribution arrival_distributions "
        "arrival_process arrival_scv",
        "For Poisson arrivals, give arrival_rate, which is one over the mean time between them. For others, give the "
        "distribution of that time as interarrival.",
    ),
    **_each(
        "setup setup_time changeover changeover_time switchover_time switch_time walk_time walking_time travel_time "
        "vacation vacations",
        "The server's time between two visits is the key switchover, of the queue that it leaves. It is taken in "
        "every cycle, even if the next queue is empty, unless the network has skip_empty. Times that depend on the "
        "next queue are the network's switchovers.",
    ),
    **_each(
        "breakdown breakdowns failure_rate repair repair_time mtbf mttf mttr schedule shifts",
        "The server in fastpoll never fails or rests. Remove the key, or count such stops into the service times.",
    ),
    **_each(
        "scheduling sched service_discipline service_disciplines queue_discipline policy",
        "The key discipline says when a visit ends. The order within a class is the key service_order.",
    ),
    **_each(
        "file column sheet",
        'Samples are read for a time of type "discrete" in a model file, from the keys file and column. In Python, '
        "read them first, and pass them as Discrete(values=...).",
    ),
    **_each(
        "unit units time_unit time_units",
        "Use one unit of time throughout. Only a discrete distribution takes the key unit, to convert durations such "
        "as 0:04:30.",
    ),
    **_each("polling_table polling_order visit_order", "The order of the server's visits is the network's key visits."),
    **_each(
        "routing routing_matrix transition_matrix transitions",
        "The probabilities of going on are the key routing, of the network or of a class. In TOML, start the "
        "network's with [routing].",
    ),
    **_each(
        "scv cv std sd stdev stddev std_dev sigma var variance",
        "The spread of a time goes in a distribution that takes it, as scv, cv or std: "
        '{ type = "gamma", mean = 2.0, std = 0.6 }.',
    ),
}

_SPREAD = _each(
    "sd stdev stddev std_dev var variance",
    "Give the spread as std, as cv (std over the mean) or as scv (the variance over the squared mean).",
)
_CORNERS = {
    **_each("min minimum left lower", "The shortest time is the key low."),
    **_each("max maximum right upper", "The longest time is the key high."),
}

# In the table of a distribution, by its type. The answers in `KEYS` would lead to another type.
KEYS_OF_TYPES = {
    "lognormal": {
        **_SPREAD,
        **_each(
            "mu sigma s scale shape median meanlog sdlog",
            "A lognormal time takes the mean and the spread of the time itself, not of its logarithm. If that has "
            "mean mu and standard deviation sigma, give mean = exp(mu + sigma²/2) and scv = exp(sigma²) − 1.",
        ),
    },
    "weibull": {
        **_SPREAD,
        **_each(
            "shape scale k c alpha beta eta lambda mu sigma rate",
            "A Weibull time takes its mean and its spread. From a shape k and a scale, give mean = scale·Γ(1 + 1/k) "
            "and scv = Γ(1 + 2/k)/Γ(1 + 1/k)² − 1. In Python, scipy.stats.weibull_min(k, scale=scale) serves too.",
        ),
    },
    "triangular": {
        **_CORNERS,
        **_each("peak likeliest most_likely", "The likeliest time is the key mode."),
        **_each(
            "mean median scv cv std sd stdev stddev std_dev sigma var variance",
            "A triangular time takes only low, mode and high. Its mean and its spread follow from them.",
        ),
    },
    "uniform": _CORNERS,
}

VALUES = {
    "discipline": {
        **_each(
            "limited k_limited 1_limited one_limited",
            "For at most k services a visit, give a gated or exhaustive queue the key limit, and use simulate.",
        ),
        **_each("time_limited timed", "Give a gated or exhaustive queue the key time_limit, and use simulate."),
        **_each("semi_exhaustive", "Did you mean 'decrementing'?"),
        **_each(
            "fcfs fifo lcfs lifo siro random ps processor_sharing sjf srpt priority",
            "The discipline says when a visit ends: 'gated', 'exhaustive' or 'globally_gated'. The order of service "
            "is the key service_order, and classes give priorities.",
        ),
    },
    "method": _each("simulation simulated sim monte_carlo", "Did you mean 'simulate'?"),
    "service_order": {
        **_each("fifo", "Did you mean 'fcfs'?"),
        **_each("lifo", "Did you mean 'lcfs'?"),
        **_each("siro ros rand", "Did you mean 'random'?"),
        **_each("sjf spt sjn shortest_first", "Did you mean 'shortest'?"),
    },
    "type": {
        **_each(
            "normal norm gaussian gauss truncated_normal truncnorm",
            "fastpoll has no normal distribution, since a time cannot be negative. A gamma time takes the same mean "
            'and std, and is close to normal if std is small: { type = "gamma", mean = 2.0, std = 0.3 }.',
        ),
        **_each(
            "hypoexponential hypoexp coxian cox",
            "Write exponential phases in a row as a phase_type distribution, or as erlang if they are equal.",
        ),
        **_each("lognorm logn lnorm", "Did you mean 'lognormal'?"),
        **_each("weibull_min weib", "Did you mean 'weibull'?"),
        **_each("triang triangle tri tria", "Did you mean 'triangular'?"),
        **_each("empirical samples histogram", "For measured values, use the discrete distribution."),
        **_each("constant fixed", "For a constant, give the bare number."),
    },
}
