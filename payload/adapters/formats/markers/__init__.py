"""What is known about the markers: where they are (`marks_file`) and their colours (`classifier_file`)."""
