"""Decides each request from a published plan. It needs neither Spark, Airflow nor Java."""

from mediasched.serving.decisions import AdDecision, ArticleDecision, Context, StoryDecision, log_row
from mediasched.serving.server import Server, Status
from mediasched.serving.visit import Visit

__all__ = ["AdDecision", "ArticleDecision", "Context", "Server", "Status", "StoryDecision", "Visit", "log_row"]
