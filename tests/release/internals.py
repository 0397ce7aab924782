"""All that these tests take from behind the public interface. When a module moves, edit this."""

import typer

from worldlink.cli import app
from worldlink_common.limits import DEFAULTS
from worldlink_common.tables.recipe import Recipe
from worldlink_coordinator.world.plan import Plan
from worldlink_coordinator.world.settings import RegionSettings, WorldSettings
from worldlink_model.settings import ModelSettings
from worldlink_node.settings import NodeSettings
from worldlink_protocol.draws import Events
from worldlink_protocol.scenario import Scenario

COMMAND = typer.main.get_command(app)
LIMITS = DEFAULTS

TOML_FILES = {
    "world.toml": WorldSettings,
    "region.toml": RegionSettings,
    "node.toml": NodeSettings,
    "model settings": ModelSettings,
    "scenario": Scenario,
    "plan": Plan,
    "events": Events,
    "recipe": Recipe,
}
