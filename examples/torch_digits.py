"""Four devices train one small neural network, each on its own share of scikit-learn's digits.

The network's loss is not convex, so no method's proof covers this: expect a good model, not an optimum.
It needs PyTorch and scikit-learn, which flockopt does not install.
"""

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch.nn.utils import parameters_to_vector, vector_to_parameters

import flockopt

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(64, 32), torch.nn.Tanh(), torch.nn.Linear(32, 10)).double()
start = parameters_to_vector(network.parameters()).detach().numpy()
digits = load_digits()
images, labels = torch.tensor((digits.data - digits.data.mean(axis=0)) / 8), torch.tensor(digits.target)


def scores(x, rows):
    vector_to_parameters(torch.tensor(x), network.parameters())
    return network(images[rows])


class Loss(flockopt.Cost):
    def __init__(self, rows):
        self.rows = rows

    def value(self, x):
        return torch.nn.functional.cross_entropy(scores(x, self.rows), labels[self.rows]).item()

    def stochastic_gradient(self, x, rng):
        batch = rng.choice(self.rows, 32)  # Draw with this generator alone, and the run can be repeated.
        loss = torch.nn.functional.cross_entropy(scores(x, batch), labels[batch])
        return parameters_to_vector(torch.autograd.grad(loss, list(network.parameters()))).numpy()


held_out, *shares = (np.arange(device, len(labels), 5) for device in range(5))
experiment = flockopt.Experiment(agents=[flockopt.Agent(Loss(rows), start=start) for rows in shares])
for engine in (flockopt.simulate, flockopt.run):  # in this process, and in four over MQTT
    result = engine(experiment)
    accuracy = (scores(result.x, held_out).argmax(dim=1) == labels[held_out]).double().mean()
    print(f"{result.message} Held-out accuracy: {accuracy:.1%}")
