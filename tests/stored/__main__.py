"""Write the current format's pickles, with what each object then answered."""

import pickle

from lnstats._base.storage import FORMAT_VERSION
from tests.stored import FOLDER, behaviour, examples

with open(FOLDER / f"format-{FORMAT_VERSION}.pickle", "xb") as file:
    pickle.dump(
        {name: (pickle.dumps(thing, 4), behaviour(thing)) for name, thing in examples().items()}, file, 4
    )
