"""The service that book_lock position changes into margin results."""
