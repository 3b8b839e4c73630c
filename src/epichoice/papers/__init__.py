"""What the papers prove, as closed forms. They only check the general machinery."""
