def foresight_of(loop):
    return loop.foresight
