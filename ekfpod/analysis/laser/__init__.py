"""The laser range model, to check an orbit by measurements that it was not made from."""
