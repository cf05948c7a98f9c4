"""`python -m roamsink_host` is `python -m roamsink`."""

from runpy import run_module

run_module("roamsink", run_name="__main__")
