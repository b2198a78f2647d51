"""A verifier written from docs/reference/format.md. It and the TypeScript one share no code, and check each other."""
