"""Small random designs over the whole language, by seed: `load(random_design(seed))`.

Failures are common within the mission, so that a few thousand histories tell engines apart. With Hypothesis, use
`st.integers(0, 10**6).map(random_design)`.
"""

import random

MISSION = 100


def random_design(seed, markov=False, repairable=None):
    """`markov` keeps to what a chain with fixed clocks can solve. `repairable` makes every element so, or none.

    Those of odd seeds have speeds, demands, common causes of any kind and proof tests as well.
    """
    design = _Builder(seed, markov, repairable).design()
    return _Hardships(seed, design, markov, repairable).added() if seed % 2 else design


def special_design(seed):
    """In turn, the shapes that have solvers of their own, and that `random_design` is too small or too mixed to hit."""
    builder = _Builder(seed, True, None)
    shape = (builder.long_series, builder.one_repairer, builder.phased_mission, builder.pooled_series)[seed % 4]
    return {"mission": {"time": MISSION}, **shape(), "blocks": builder.blocks}


def regenerative_design(seed):
    """In turn, the shapes in which times of any law need not overlap. Some have a grace, or stand among others."""
    builder = _Builder(seed, False, None)
    shapes = (
        "one_crew",
        "switched",
        "cold_lives",
        "renewing",
        "delayed",
        "supplied",
        "random_phase",
        "graced",
        "spares",
    )
    design = {"mission": {"time": MISSION}, **getattr(builder, shapes[seed % len(shapes)])(), "blocks": builder.blocks}
    top = builder.blocks[design["system"]]
    if "grace" not in top and "states" not in top and seed % len(shapes) < 8 and builder.maybe(0.35):
        top["grace"] = builder.pick(2, 3, builder.around(5))
    if builder.maybe(0.2):
        other = builder.constant(0.003, mttr=builder.around(10))
        design["system"] = builder.add("group", {builder.pick("series", "parallel"): [design["system"], other]})
    _add_demands_and_speeds(design["blocks"], random.Random(f"regenerative {seed}"))
    return design


def _add_demands_and_speeds(blocks, chance):
    """Only where they leave each general time running alone, and at one speed."""
    wearing = any("lifetime" in block for block in blocks.values())
    for block in blocks.values():
        if ("failure_rate" in block or "lifetime" in block) and chance.random() < 0.25:
            block["fails_to_start"] = 0.2
        if block.get("repair_time", {}).get("law") in ("gamma", "lognormal", "erlang") and chance.random() < 0.4:
            block["repair_time"] = block["repair_time"] | {"location": 3}
        if "parallel" in block and "crew" in blocks[next(iter(block["parallel"]))] and chance.random() < 0.4:
            block["load_sharing"] = [1, 2.5]
        if "grace" in block and not wearing and chance.random() < 0.25:
            block["stops_when_down"] = True


class _Builder:
    def __init__(self, seed, markov, repairable):
        self.random = random.Random(seed)
        self.markov, self.repairable = markov, repairable
        self.blocks, self.crews, self.stocks = {}, {}, {}
        self.cycled = self.maybe(0.4)
        self.room = 6  # elements, copies included
        self.warm_above = False  # beneath a warm group, every law has to be given by mode
        self.common = None  # an element that the whole system shares

    def maybe(self, chance):
        return self.random.random() < chance

    def pick(self, *choices):
        return self.random.choice(choices)

    def around(self, value):
        return float(f"{value * 2 ** self.random.uniform(-1, 1):.3g}")

    def design(self):
        mission = {"time": MISSION}
        if self.cycled:
            work = self.pick(10, 15, 40) if self.markov or self.maybe(0.7) else self.law(15)
            mission["cycle"] = [{"mode": "work", "time": work}, {"mode": "storage", "time": self.pick(5, 20)}]
        system = self.group(depth=2)
        design = {"mission": mission, "blocks": self.blocks, "system": system}
        return design | {key: value for key, value in (("crews", self.crews), ("stocks", self.stocks)) if value}

    def constant(self, rate, **upkeep):
        return self.add("unit", {"failure_rate": self.around(rate), **upkeep})

    def long_series(self):
        repaired, size = self.maybe(0.6), self.pick(2, 3)

        def unit():
            return self.constant(0.001, **({"mttr": self.around(12)} if repaired else {}))

        stages = [self.add("group", {"parallel": [unit() for _ in range(size)], "need": size - 1}) for _ in range(33)]
        return {"system": self.add("group", {"series": [*stages, unit()]})}

    def one_repairer(self):
        ranks = self.random.sample(range(11), 11)
        units = [self.constant(0.004, mttr=self.around(6), crew="crew", priority=rank) for rank in ranks]
        sides = [self.add("group", {"parallel": own, "need": self.pick(3, 4)}) for own in (units[:5], units[5:])]
        return {"crews": {"crew": 1}, "system": self.add("group", {self.pick("series", "parallel"): sides})}

    def phased_mission(self):
        a, b, c = (self.constant(0.004) for _ in range(3))
        work, storage = self.random.sample([f"{a} and {b}", f"{a} or {c}", f"count({a}, {b}, {c}) >= 2"], 2)
        logic = f"(mission.mode == work and ({work})) or (mission.mode == storage and ({storage}))"
        cycle = {"work": self.pick(7, 40), "storage": self.pick(6, 23)}
        return {"mission": {"time": MISSION, "cycle": cycle}, "system": self.add("group", {"logic": logic})}

    def pooled_series(self):
        units = [self.constant(0.004, mttr=self.around(12), crew="crew") for _ in range(3)]
        return {"crews": {"crew": 1}, "system": self.add("group", {"series": units})}

    def time(self, mean):
        """Of any law, and often fixed."""
        return self.pick({"law": "const", "value": self.pick(mean, self.around(mean))}, self.law(mean), self.law(mean))

    def few(self, unit):
        """Two or three members, like or unlike."""
        count = self.pick(2, 2, 3)
        return {unit(): count} if self.maybe(0.6) else [unit() for _ in range(count)]

    def one_crew(self):
        members = self.few(
            lambda: self.constant(0.02, repair_time=self.time(12), crew="crew", priority=self.pick(0, 1))
        )
        group = self.pick({"parallel": members}, {"standby": members, "reserve": "cold", "switch": {"success": 0.9}})
        return {"crews": {"crew": 1}, "system": self.add("group", group)}

    def switched(self):
        repair = {"mttr": self.around(8)} if self.maybe(0.8) else {}
        switch = {"time": self.time(2), "success": self.pick(1, 1, 0.8)}
        group = {"standby": self.few(lambda: self.constant(0.03, **repair)), "reserve": self.pick("hot", "cold")}
        return {"system": self.add("group", group | {"switch": switch})}

    def cold_lives(self):
        members = self.few(lambda: self.add("unit", {"lifetime": self.time(40)}))
        switch = {"success": self.pick(1, 0.8)} | ({"control": self.constant(0.004)} if self.maybe(0.3) else {})
        return {"system": self.add("group", {"standby": members, "reserve": "cold", "switch": switch})}

    def renewing(self):
        if self.maybe(0.4):
            unit = self.add("unit", {"lifetime": self.law(40, fixed=False), "repair_time": self.time(6)})
            return {"system": self.add("group", {"series": [unit]})}
        ways = [("good", "worn", 30), ("good", "broken", 60), ("worn", "broken", 20), ("worn", "serviced", 15)]
        ways += [("serviced", self.pick("good", "worn"), 3), ("broken", "good", 8)]
        transitions = [{"from": one, "to": other, "time": self.time(mean)} for one, other, mean in ways]
        states = {"states": ["good", "worn", "serviced", "broken"], "down": ["serviced", "broken"]}
        return {"system": self.add("machine", states | {"transitions": transitions})}

    def delayed(self):
        fan, chip, spare = (self.constant(rate, mttr=self.around(8)) for rate in (0.04, 0.005, 0.03))
        rule = {"when": f"not {fan}", "after": self.time(5), "then": [f"{chip}.state = failed"]}
        return {"system": self.add("group", {"parallel": [chip, spare], "rules": {"overheat": rule}})}

    def supplied(self):
        stocks = {"shelf": {"count": 0, "lead_time": self.time(10)}}
        members = [self.constant(0.03, mttr=self.around(4), stock="shelf"), self.constant(0.03, mttr=self.around(9))]
        return {"stocks": stocks, "system": self.add("group", {"parallel": members})}

    def random_phase(self):
        cycle = [{"mode": "work", "time": self.time(15)}, {"mode": "storage", "time": self.law(8, fixed=False)}]
        rates = {"work": self.around(0.04), "storage": self.pick(0, 0.005)}
        unit = self.add("unit", {"failure_rate": rates, "mttr": self.around(9)})
        return {"mission": {"time": MISSION, "cycle": cycle}, "system": self.add("group", {"parallel": {unit: 2}})}

    def graced(self):
        members = self.few(lambda: self.constant(0.05, mttr=self.around(9)))
        return {"system": self.add("group", {self.pick("series", "parallel"): members, "grace": self.around(4)})}

    def spares(self):
        """Unrepaired standby, whose members are one or two wearing elements."""
        reserve, cycled = self.pick("hot", "warm", "warm", "cold"), self.maybe(0.5)

        def unit():
            shape, scale, slower = self.pick(0.8, 2, 3), self.around(90), self.pick(2, 5)
            work, storage, standby = (
                {"law": "weibull", "shape": shape, "scale": scale * factor} for factor in (1, slower, 3)
            )
            if not cycled and self.maybe(0.5):
                work = {"law": "lognormal", "median": scale, "sigma": 0.6}
            return self.add("unit", {"lifetime": {"work": work, "storage": storage, "standby": standby}})

        members = self.few(lambda: self.add("group", {"series": [unit(), unit()]}) if self.maybe(0.3) else unit())
        switch = {part: self.constant(0.003) for part in ("control", "executive") if self.maybe(0.3)}
        group = {"standby": members, "reserve": reserve, "switch": switch | {"success": 0.9}}
        mission = {"time": MISSION} | ({"cycle": {"work": 27, "storage": 15}} if cycled else {})
        return {"mission": mission, "system": self.add("group", group)}

    def law(self, mean, fixed=True):
        mean = self.around(mean)
        laws = [{"law": "exponential", "rate": 1 / mean}, {"law": "erlang", "shape": 2, "rate": 2 / mean}]
        if not self.markov:
            laws += [
                {"law": "weibull", "shape": self.pick(0.8, 2), "scale": mean},
                {"law": "lognormal", "median": mean, "sigma": 0.6},
                {"law": "normal", "mean": mean, "sd": mean / 2},
                {"law": "gamma", "shape": 1.5, "rate": 1.5 / mean},
                {"law": "uniform", "min": 0, "max": 2 * mean},
                {"law": "dm", "median": mean, "cv": 0.7},
            ]
            laws += [{"law": "const", "value": mean}, {"law": "dn", "mean": mean, "cv": 0.7}] if fixed else []
        return self.pick(*laws)

    def add(self, stem, block):
        name = f"{stem}{len(self.blocks)}"
        self.blocks[name] = block
        return name

    def rates(self):
        rate = self.around(0.008)
        return {"work": rate, "storage": self.pick(0, rate / 4, rate / 4), "standby": rate / 2, "overload": 3 * rate}

    def plain(self, constant=False):
        self.room -= 1
        if constant or self.maybe(0.75):
            block = {"failure_rate": self.rates()}
        else:
            life = self.law(120, fixed=False)
            slower = life if self.markov else self.law(300, fixed=False)
            block = {"lifetime": {"work": life, "storage": slower, "overload": life}}
        repaired = self.maybe(0.6) if self.repairable is None else self.repairable
        if repaired:
            block |= {"mttr": self.around(12)} if self.maybe(0.7) else {"repair_time": self.law(12)}
            if self.maybe(0.4):
                self.crews.setdefault("crew", self.pick(1, 1, 2))
                block |= {"crew": "crew", "priority": self.pick(0, 0, 1)}
            if self.maybe(0.2):
                supplies = [{"lead_time": self.around(30)}, {"refill_every": 35}, *([] if self.repairable else [{}])]
                self.stocks.setdefault("shelf", {"count": self.pick(1, 2), **self.pick(*supplies)})
                block["stock"] = "shelf"
        if self.maybe(0.15):
            block["checks"] = {"test": {"coverage": self.pick(0, 0.6)}}
            if self.repairable or self.maybe(0.7):
                block["inspection"] = self.pick(20, 30)
        return self.add("unit", block)

    def general(self):
        self.room -= 1
        wear = {"rate": self.rates()} if self.warm_above or self.maybe(0.5) else {"time": self.law(30)}
        transitions = [
            {"from": "good", "to": "worn", "rate": self.rates()},
            {"from": "good", "to": "broken", "rate": self.rates()},
            {"from": "worn", "to": "broken", **wear},
        ]
        if self.maybe(0.6) if self.repairable is None else self.repairable:
            mending = self.around(0.08)
            transitions.append({"from": "broken", "to": "good", "rate": dict.fromkeys(self.rates(), mending)})
        return self.add(
            "machine", {"states": ["good", "worn", "broken"], "down": ["broken"], "transitions": transitions}
        )

    def member(self, depth):
        if depth and self.room >= 3 and self.maybe(0.4):
            return self.group(depth)
        return self.general() if self.maybe(0.15) else self.plain()

    def members(self, count, depth, sharing=False):
        names = [self.member(depth - 1) for _ in range(count)]
        if sharing and self.maybe(0.3):
            if self.common is None:
                self.common = self.plain()
                self.blocks[self.common]["shared"] = True
            if self.common not in names:
                names.append(self.common)
        return names

    def copies(self, count, depth, constant=False):
        before = self.room
        self.room //= count
        share = self.room
        name = self.plain(constant=True) if constant else self.member(depth - 1)
        self.room = before - count * (share - self.room)
        return {name: count}

    def group(self, depth):
        kind = self.pick("series", "parallel", "parallel", "standby", "standby", "standby", "logic", "network")
        count = 3 if self.room >= 4 and self.maybe(0.4) else 2
        block, names = {}, []
        if kind in ("logic", "network"):
            a, b, c = names = self.members(3, 1)
            block[kind] = (
                self.pick(f"{a} and ({b} or {c})", f"count({a}, {b}, {c}) >= 2", f"{a} or ({b} and not {c})")
                if kind == "logic"
                else [["in", "x", a], ["x", "out", b], ["in", "out", c]]
            )
        else:
            warm_above = self.warm_above
            if kind == "standby":
                block["reserve"] = self.pick("hot", "warm", "cold")
                self.warm_above = warm_above or block["reserve"] == "warm"
            if kind != "series" and self.maybe(0.45):
                shocked = self.maybe(0.3)
                block[kind] = self.copies(count, depth, constant=shocked)
                block |= {"common_cause": 0.2} if shocked else {}
            else:
                block[kind] = names = self.members(count, depth, sharing=kind != "standby")
            self.warm_above = warm_above
            if kind != "series" and count == 3 and self.maybe(0.5):
                block["need"] = 2
            if kind == "standby" and (switch := self.switch()):
                block["switch"] = switch
        if not self.markov and self.maybe(0.2):
            block["grace"] = self.pick(3, {"total": 6, "per": 45})
        if names and self.maybe(0.2):
            block["levels"] = {"full": f"{names[0]} and {names[1]}", "partial": f"{names[0]} or {names[1]}"}
        if names and self.maybe(0.4):
            block |= self.rules(*names[:2])
        return self.add("group", block)

    def switch(self):
        switch = {}
        for part in ("executive", "control"):
            if self.room > 0 and self.maybe(0.2):
                switch[part] = self.plain(constant=True)
        if self.maybe(0.3):
            switch["success"] = 0.7
        if self.maybe(0.2):
            switch["cycles"] = self.pick(1, 2)
        if self.maybe(0.2):
            switch["time"] = {"law": "exponential", "rate": 0.5} if self.markov else self.pick(2, self.law(2))
        return switch

    def rules(self, one, other):
        kinds = ["overload"]
        if other.startswith("unit"):
            kinds += ["knock_on", "renew", "count"]
        kind = self.pick(*kinds)
        if kind == "overload":
            overload = {"when": f"not {one}", "then": [f"{other}.mode = overload"]}
            return {"rules": {"overload": overload, "relieve": {"when": one, "then": [f"{other}.mode = auto"]}}}
        if kind == "knock_on":
            rule = {"when": f"not {one}", "then": [f"{other}.state = failed"], "chance": 0.4}
            return {"rules": {"knock_on": rule | ({"otherwise": [f"{other}.state = up"]} if self.maybe(0.5) else {})}}
        if kind == "renew":
            when = "mission.mode == storage" if self.cycled and self.maybe(0.5) else f"not {other}"
            rule = {"when": when, "then": [f"{other}.state = up"]}
            return {"rules": {"renew": rule | ({"chance": 0.5} if self.markov else {"after": self.pick(4, 8)})}}
        return {
            "counters": {"outages": 0},
            "rules": {
                "tally": {"when": f"not {one}", "then": ["outages += 1"]},
                "strike": {"when": "outages >= 2", "then": [f"{other}.state = failed", "outages = 0"]},
            },
        }


class _Hardships(_Builder):
    """Adds keys to a design that is already built."""

    def __init__(self, seed, design, markov, repairable):
        super().__init__(f"hardships {seed}", markov, repairable)
        self.built, self.blocks = design, design["blocks"]

    def added(self):
        constant = [name for name, block in self.blocks.items() if "failure_rate" in block]
        in_groups = {name for block in self.blocks.values() if "common_cause" in block for name in self.listed(block)}
        joined = self.random.sample(constant, min(len(constant), self.pick(0, 1, 2, 3)))
        if joined:
            factors = self.pick({"beta": 0.3}, {"mgl": [0.3, 0.5]})
            self.built["common_causes"] = {"across": {"of": joined, **factors}}
        for name, block in self.blocks.items():
            if "failure_rate" in block or "lifetime" in block:
                self.on_element(block, name in joined or name in in_groups)
            elif "states" not in block:
                self.on_group(block)
            if name not in in_groups and self.maybe(0.15):
                block["stress"] = self.pick(0.5, 2)
        return self.built

    @staticmethod
    def listed(block):
        return block.get("parallel") or block.get("standby") or {}

    def on_element(self, block, struck):
        if self.maybe(0.4):
            block["fails_to_start"] = 0.3
        if not struck and not self.repairable and self.maybe(0.15):
            for key in ("failure_rate", "lifetime", "mttr", "repair_time", "crew", "priority", "stock"):
                block.pop(key, None)
            block["failure_probability"] = 0.3
        if "lifetime" in block and not self.markov and self.maybe(0.4):
            block["lifetime"] = {mode: law | {"location": 12} for mode, law in block["lifetime"].items()}
        if self.maybe(0.25):
            block.setdefault("checks", {"test": {"coverage": self.pick(0, 0.6)}})
            partial = {"every": 15, "coverage": 0.5}
            tests = [{"every": 30, "first": self.pick(0, 10, 45)}, {"every": 30, "staggered": True}, [partial, 30]]
            block["inspection"] = self.pick(*tests, *([] if self.repairable else [partial]))

    def on_group(self, block):
        if "parallel" in block and self.maybe(0.5):
            block["load_sharing"] = self.pick([1, 2.5], [0.5, 1, 3], {"exponent": 1.5})
        if self.maybe(0.25):
            block["stops_when_down"] = True
        if "common_cause" in block:
            (count,) = self.listed(block).values()
            alpha = [0.8, 0.2] if count == 2 else [0.7, 0.2, 0.1]
            block["common_cause"] = self.pick(0.2, {"mgl": [0.3, 0.4]}, {"alpha": alpha})
