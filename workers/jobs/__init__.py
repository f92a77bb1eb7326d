"""Background work. The jobs table is the truth, and a broker only a doorbell."""
