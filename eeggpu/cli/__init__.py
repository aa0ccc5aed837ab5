"""The ``eeggpu`` command. Commands import what they need when run, so help comes at once."""

import gc
import logging
import os
import sys

import click

from eeggpu._errors import DeviceError
from eeggpu._version import __version__
from eeggpu.cli.clean import clean, recipe
from eeggpu.cli.demo import demo
from eeggpu.cli.events import events
from eeggpu.cli.machine import bench, doctor
from eeggpu.cli.messages import complain
from eeggpu.cli.plugin import install_plugin

INTERRUPTED = 130
YOUNG_OBJECTS = 20_000
BLAS_SPIN = "4"  # an idle thread of OpenBLAS sleeps after 2^4 cycles, not after a tenth of a second


@click.group(
    commands=[clean, events, demo, recipe, doctor, bench, install_plugin],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="eeggpu")
@click.option("--debug", is_flag=True, help="Show the traceback behind each error.")
def command(debug: bool) -> None:
    """Clean EEG on the GPU or the CPU: drift, mains noise, filters, bad channels and segments."""
    if debug:
        logging.basicConfig()
        logging.getLogger("eeggpu").setLevel(logging.DEBUG)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exit with 1 if a file failed, and with 2 if nothing could start."""
    own_process = arguments is None
    if own_process:
        gc.set_threshold(YOUNG_OBJECTS)  # imports make many objects and no garbage
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", BLAS_SPIN)  # our threads need the cores
    try:
        code = command.main(arguments, "eeggpu", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        code = 2
    except click.ClickException as error:
        complain(error.format_message())
        code = 2
    except click.Abort:
        complain("interrupted")
        code = INTERRUPTED
    except (ValueError, OSError, MemoryError, DeviceError) as error:
        logging.getLogger("eeggpu").debug("stopped", exc_info=error)
        complain(str(error) or type(error).__name__)
        code = 2
    if own_process:
        gc.freeze()  # or Python walks them all once more as it ends
    sys.exit(code)
