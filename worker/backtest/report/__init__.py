"""The backtest as one HTML page, and the charts that other reports share with it."""
