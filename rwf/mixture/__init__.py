"""The finite mixture: batches of rows, the model, one EM, a fitted mixture, and the selection of an answer."""
