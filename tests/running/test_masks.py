import numpy as np
import pytest
from support.volumes import random_volume

import eaad


def test_a_mask_that_excludes_nothing_gets_a_warning(recwarn):
    data = random_volume()
    mask = np.full(data.shape, -127)
    with pytest.warns(match="excludes nothing"):
        eaad.diffuse(data, iters=1, mask=mask)
    mask[0, 0, 0] = 0
    eaad.diffuse(data, iters=1, mask=mask)
    assert not [each for each in recwarn if "excludes" in str(each.message)]
