"""The stages in order: one study, a sweep of them, and the ledger of what is done."""
