"""Writes a plan's report. It is not written yet."""

from mediasched.warehouse import Plan


def write_report(plan: Plan) -> str:
    return ""
