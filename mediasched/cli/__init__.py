"""The `mediasched` command."""
