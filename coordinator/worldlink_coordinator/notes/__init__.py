"""What the reader of a result should know, though nothing failed.

- `defaults`: what was assumed for want of a statement, where that moves the results.
- `feedback`: a world whose echoes grow, so that its solution means little.
- `fit`: flows that bear no relation to the nodes' own trade.
- `signs`: exports or imports that come out negative.
"""
