"""All that happens during a request, whatever the framework: sign-in, the checks, rate limits and audit."""
