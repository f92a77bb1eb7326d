"""The parts of the excess: heat, cold, influenza and COVID-19."""
