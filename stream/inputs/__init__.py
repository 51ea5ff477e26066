"""Market data in: Kafka records and files, in vendors' formats, become batches of ticks.

The names below load on first use, so that the settings can import `options` without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream.inputs.batch import Batch, Reject
    from stream.inputs.covariates import Covariate, Covariates, decode_covariates, read_covariates
    from stream.inputs.files.feed import FileFeed, read_files
    from stream.inputs.files.table import read_table
    from stream.inputs.files.text import read_text
    from stream.inputs.formats.options import InputOptions
    from stream.inputs.records.decoder import Decoder
    from stream.inputs.records.encoding import encode_ticks
    from stream.inputs.rules import DecoderState

__all__ = [
    "Batch",
    "Covariate",
    "Covariates",
    "Decoder",
    "DecoderState",
    "FileFeed",
    "InputOptions",
    "Reject",
    "decode_covariates",
    "encode_ticks",
    "read_covariates",
    "read_files",
    "read_table",
    "read_text",
]

_MODULES = {
    "batch": ("Batch", "Reject"),
    "covariates": ("Covariate", "Covariates", "decode_covariates", "read_covariates"),
    "records.decoder": ("Decoder",),
    "records.encoding": ("encode_ticks",),
    "files.feed": ("FileFeed", "read_files"),
    "formats.options": ("InputOptions",),
    "rules": ("DecoderState",),
    "files.table": ("read_table",),
    "files.text": ("read_text",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"stream.inputs.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
