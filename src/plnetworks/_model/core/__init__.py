"""What both engines use: the EM loop, the E-step and the parameters of single genes."""
