"""What every layer needs: errors, messages, threads, compilation, input and output streams."""
