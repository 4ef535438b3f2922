"""What the benchmarks and the tests share: references, and ways to run the product."""
