"""The functions that `import roamsink` gives. Each takes names or objects."""
