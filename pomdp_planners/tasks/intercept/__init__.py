"""The task `intercept`: catch up with a moving person, helped by what people say of them."""
