"""The wire schema: what each message holds, and how an event becomes one."""
