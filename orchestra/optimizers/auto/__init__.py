"""`auto`, the default optimizer, and its members. docs/auto.md describes how they work together."""
