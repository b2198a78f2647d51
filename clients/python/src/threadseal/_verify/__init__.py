"""A verifier written from docs/reference/format.md. It shares no code with the TypeScript one, so each checks the other."""
