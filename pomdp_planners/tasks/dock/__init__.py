"""The task `dock`: navigate to near a goal, then arrive by a belief-space DDP policy."""
