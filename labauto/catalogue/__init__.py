"""What is installed, described from its code: for `labauto sequences`, `drivers` and `schema`, and the reference."""
