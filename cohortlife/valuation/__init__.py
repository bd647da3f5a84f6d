"""From completed tables to the value of payments that depend on a life."""
