# Evaluating, sweeping and comparing.
the chain is too large for tight bounds: цепь слишком велика для узких границ
"not exact: {reason}": "точного решения нет: {reason}"
"{measure} is not given: {reason}": "{measure} не приводится: {reason}"
"Requirements left unchecked by measures=: {names}": "Из-за measures= не проверены требования: {names}"
Operational readiness assumes a constant failure rate, which some lifetimes here lack: Коэффициент оперативной готовности предполагает постоянную интенсивность отказов, а у части элементов она не постоянна
"Requirements missed: {names}.": "Не выполнены требования: {names}."
"Requirements undecided: {names}.": "Не определено выполнение требований: {names}."
Not all requirements were checked.: Проверены не все требования.
All requirements are met.: Все требования выполнены.
"{measure}: {value}. No requirements are set.": "{measure}: {value}. Требования не заданы."
None of the measures asked for applies to this design.: Ни один из запрошенных показателей к этой системе не применим.
Measure: Показатель
Value: Значение
Interval: Интервал
Method: Метод
Required: Требование
Verdict: Вывод
Measures over a mission of {time}: Показатели за время {time}
"engine {engine}, seed {seed}, 95% interval": "решатель {engine}, начальное число {seed}, 95%-й доверительный интервал"
"Histories: {counts}.": "Число реализаций: {counts}."
All measures: Все показатели
"not given: {reason}": "расчёт невозможен: {reason}"
Group: Группа
Level: Уровень
Chance: Вероятность
Levels at the end of the mission: Уровни работоспособности в конце срока
"{block} ×{count} (shared)": "{block} ×{count} (общий)"
and {count} more, which srn check lists: и ещё {count} (их перечисляет srn check)
"Instances (elements: {elements}, groups: {groups})": "Состав (элементов: {elements}, групп: {groups})"
"Point {n} of {size}: {activity}": "Точка {n} из {size}: {activity}"
Point {n} of {size}: Точка {n} из {size}
Requirements: Требования
Remark: Примечание
"failed: {reason}": "ошибка: {reason}"
"Interrupted: only the designs that were reached are shown": "Прервано: показаны только рассчитанные варианты"
Long-run measures: Стационарные показатели
Sweep: Перебор значений
"Points evaluated: {done} of {total}.": "Рассчитано точек: {done} из {total}."
"{evaluated} Meeting the requirements: {count}.": "{evaluated} Удовлетворяют требованиям: {count}."
Evaluating {name}: "Расчёт: {name}"
"None meets the requirements. First by {measure}: {name}.": "Ни один вариант не удовлетворяет требованиям. Первый по показателю «{measure}»: {name}."
"The best by {measure} cannot be told apart: {names}.": "Лучшие по показателю «{measure}» неразличимы: {names}."
"Best by {measure} of those that meet the requirements: {name}.": "Лучший по показателю «{measure}» из удовлетворяющих требованиям: {name}."
"Best by {measure}: {name}.": "Лучший по показателю «{measure}»: {name}."
Rank: Место
Variant: Вариант
Against the baseline: Относительно базового
"Against the baseline: the ratio of the probabilities of failure.": "Относительно базового: отношение вероятностей отказа."
"Dominated: another is no worse in the ranking, required and total figures, and better in one.": "Вариант уступает другому, если тот не хуже по показателю ранжирования, по требуемым и суммарным показателям, а по одному из них лучше."
Ranked by {measure}: Ранжирование по показателю «{measure}»
baseline: базовый
cannot be told apart: неразличимы
"{amount} better": "лучше: {amount}"
"{amount} worse": "хуже: {amount}"
dominated by {names}: "уступает: {names}"
cannot be told apart from {names}: "неотличим от: {names}"
no {key}: нет {key}
What differs from {name}: Отличия от {name}
Keys: Ключи
Waiting for the launcher's jobs: Ожидание заданий
