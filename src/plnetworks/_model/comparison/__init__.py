"""Tests between conditions: estimates in each group, a regression across groups, and its moderation."""
