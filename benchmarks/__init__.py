"""Speed, growth and truth. The figures are in docs/performance.md."""
