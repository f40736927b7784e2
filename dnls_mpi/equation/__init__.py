"""The equation u_t − i u_xx = λ(|u|²u)_x: its gauge, invariants, initial data, exact solutions."""
