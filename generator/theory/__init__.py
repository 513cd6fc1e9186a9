"""The effective-Liouvillean theory: from the Hamiltonian to spin-orbital equations."""
