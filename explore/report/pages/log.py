"""A history's log in words."""

from components.model.core import within
from components.processes.history import Happening
from components.text import Text


def sentence(happening: Happening, system: str = "") -> str:
    name, value = within(system, happening.subject), happening.value
    member = within(happening.subject, str(value))
    match happening.kind:
        case "state":
            return f"{name}.state = {value}"
        case "mode":
            return f"{name}.mode = {value}"
        case "phase" | "counter":
            return f"{name} = {value}"
        case "hidden":
            return Text("{name} fails unnoticed", name=name)
        case "revealed":
            return Text("inspection finds that {name} has failed", name=name)
        case "repair":
            return Text("repair of {name} begins", name=name)
        case "spares":
            return Text("stock {name} is replenished to {count}", name=name, count=value)
        case "shock":
            return Text("a common cause strikes {name}", name=name)
        case "no_start":
            return Text("{name} fails to start", name=name)
        case "speed":
            return Text("{name} now ages at speed {speed}", name=name, speed=value)
        case "switch":
            return Text("{name} switches in {member}", name=name, member=member)
        case "switch_failed":
            return Text("{name} fails to switch in {member}", name=name, member=member)
        case "switched":
            return Text("the switchover of {name} is over", name=name)
        case "grace":
            return Text("the grace of {name} runs out", name=name)
        case "up":
            return Text("{name} comes up", name=name)
        case "down":
            return Text("{name} goes down", name=name)
        case "condition":
            return Text("the condition of {name} turns true: {condition}", name=name, condition=value)
        case "rule":
            return Text("rule {name} fires", name=name)
        case "otherwise":
            return Text("rule {name} fires, and its chance fails", name=name)
